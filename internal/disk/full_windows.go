package disk

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// Windows never returns ENOSPC, but a simulated disk does.
var fullErrors = []error{windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL, windows.ERROR_DISK_QUOTA_EXCEEDED, syscall.ENOSPC}
