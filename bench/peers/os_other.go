//go:build !linux

package main

import (
	"syscall"
	"time"
)

func tiedToParent() *syscall.SysProcAttr { return nil }
func cpuTimeOf(int) time.Duration        { return 0 }
func flushFileSystem(string)             {}
