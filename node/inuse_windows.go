package node

import "golang.org/x/sys/windows"

// errAddressInUse is the system's error for a port that another socket has. Windows
// never returns syscall.EADDRINUSE.
const errAddressInUse = windows.WSAEADDRINUSE
