package main

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// tiedToParent returns attributes that kill a child when this process ends, however that
// happens. The child has a process group of its own, so Ctrl-C reaches only this process.
func tiedToParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// cpuTimeOf returns the processor time of a process, or zero if it has ended.
func cpuTimeOf(pid int) time.Duration {
	// This is the clock that clock_getcpuclockid(3) returns.
	clock := int32(^pid<<3 | 2)
	var t unix.Timespec
	if unix.ClockGettime(clock, &t) != nil {
		return 0
	}
	return time.Duration(t.Nano())
}

// flushFileSystem waits for what is yet to be written to dir's disk, if it can.
func flushFileSystem(dir string) {
	if f, err := os.Open(dir); err == nil {
		_ = unix.Syncfs(int(f.Fd()))
		f.Close()
	}
}
