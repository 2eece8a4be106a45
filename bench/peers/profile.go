package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime/pprof"
)

// startProfiles profiles the daemons and this process until finish is called.
// The files are prefix-n1.prof and so on, and prefix-client.prof.
func startProfiles(ctx context.Context, profilers []string, prefix string) (finish func() error, err error) {
	for _, addr := range profilers {
		if _, err := askProfiler(ctx, addr, "start"); err != nil {
			return nil, fmt.Errorf(`%w: for --profile, a --michord must be built with "-tags profile"`, err)
		}
	}
	own, err := os.Create(prefix + "-client.prof")
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(own); err != nil {
		return nil, errors.Join(err, own.Close())
	}
	return func() error {
		pprof.StopCPUProfile()
		failures := []error{own.Close()}
		for i, addr := range profilers {
			profile, err := askProfiler(ctx, addr, "stop")
			if err == nil {
				err = os.WriteFile(prefix+"-"+nodeName(i)+".prof", profile, 0o666)
			}
			failures = append(failures, err)
		}
		return errors.Join(failures...)
	}, nil
}

func askProfiler(ctx context.Context, addr, verb string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+addr+"/cpu/"+verb, nil)
	if err != nil {
		return nil, err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the profiler at %s answered %s", addr, resp.Status)
	}
	return io.ReadAll(resp.Body)
}
