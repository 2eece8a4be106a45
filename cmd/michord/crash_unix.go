//go:build unix

package main

import (
	"os"
	"runtime/debug"
	"syscall"
)

// abortOnPanic makes a panic, or a fatal error of the runtime, end the process with
// SIGABRT. Go's default is exit status 2, which here means wrong usage, and which a
// service manager therefore does not restart.
func abortOnPanic() {
	// A core dump would hold the ring's secret, so there is one only where it is asked for.
	if os.Getenv("GOTRACEBACK") != "crash" {
		_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{}) // lowering a limit needs no privilege
	}
	debug.SetTraceback("crash")
}
