//go:build !linux

package gateway

import (
	"context"
	"net"
)

// emptyBacklog can do nothing here: a connection that is made just as the
// listener closes is reset.
func emptyBacklog(context.Context, *net.TCPListener) {}
