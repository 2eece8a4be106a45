package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// withPrograms finds etcd and builds michord into dir, so that a missing program is reported
// before the first run.
func (o options) withPrograms(ctx context.Context, dir string) (_ options, err error) {
	if slices.ContainsFunc(o.ratios, func(r ratio) bool { return r.peer == etcdSystem }) {
		if o.etcd, err = exec.LookPath(o.etcd); err != nil {
			return o, fmt.Errorf(`%w: install etcd with "apt-get install etcd-server", and stop the service that Debian starts `+
				`with "systemctl disable --now etcd"; or give --etcd PATH; or use --only get_vs_kad,bulk_vs_quic`, err)
		}
	}
	if o.profiles != "" {
		if err := os.MkdirAll(o.profiles, 0o777); err != nil {
			return o, fmt.Errorf("--profile: %w", err)
		}
	}
	if o.michord != "" {
		if o.michord, err = exec.LookPath(o.michord); err != nil {
			return o, fmt.Errorf("--michord: %w", err)
		}
		return o, nil
	}

	if o.michord, err = filepath.Abs(filepath.Join(dir, "michord")); err != nil {
		return o, err
	}
	tags := "-tags="
	if o.profiles != "" {
		tags += "profile"
	}
	// Built in its own module, the daemon has its own versions of what both modules need.
	build := exec.CommandContext(ctx, "go", "build", "-C", "../..", tags, "-o", o.michord, "./cmd/michord")
	build.Env = append(os.Environ(), "GOTMPDIR="+filepath.Dir(o.michord))
	if out, err := build.CombinedOutput(); err != nil {
		return o, fmt.Errorf("cannot build michord (%w): run this in bench/peers, or give --michord PATH\n%s", err, out)
	}
	return o, nil
}
