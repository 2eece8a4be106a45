//go:build profile

package main

import (
	"bytes"
	"net"
	"net/http"
	_ "net/http/pprof" // serves /debug/pprof/
	"net/netip"
	"os"
	"runtime/pprof"
	"sync"
)

// A build with "-tags profile" serves Go's profiles at the loopback address in
// MICHORD_PROFILER, for as long as the process runs. An ordinary build has none
// of this.
func init() {
	text := os.Getenv("MICHORD_PROFILER")
	if text == "" {
		return
	}
	if addr, err := netip.ParseAddrPort(text); err != nil || !addr.Addr().IsLoopback() {
		printError("MICHORD_PROFILER is %.60q: write it like 127.0.0.1:6060", text)
		os.Exit(exitUsage)
	}
	listener, err := net.Listen("tcp", text)
	if err != nil {
		printError("MICHORD_PROFILER: %v", err)
		os.Exit(exitFailed)
	}
	var p cpuProfiler
	http.HandleFunc("POST /cpu/start", p.start)
	http.HandleFunc("POST /cpu/stop", p.stop)
	go func() { printError("the profiler has stopped: %v", http.Serve(listener, nil)) }()
}

// cpuProfiler covers a measurement whose length is not known beforehand, which
// /debug/pprof/profile cannot.
type cpuProfiler struct {
	mu      sync.Mutex
	profile bytes.Buffer
}

func (p *cpuProfiler) start(w http.ResponseWriter, _ *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := pprof.StartCPUProfile(&p.profile); err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
	}
}

func (p *cpuProfiler) stop(w http.ResponseWriter, _ *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pprof.StopCPUProfile()
	_, _ = w.Write(p.profile.Bytes()) // whoever asked sees the failure
	p.profile.Reset()
}
