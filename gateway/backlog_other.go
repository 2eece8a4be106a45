//go:build !linux

package gateway

import (
	"context"
	"net"
)

// drainBacklog can do nothing here: a connection that is made just as the
// listener closes is reset.
func drainBacklog(context.Context, *net.TCPListener) {}
