//go:build !windows

package node

import "syscall"

// errAddressInUse is the system's error for a port that another socket has.
const errAddressInUse = syscall.EADDRINUSE
