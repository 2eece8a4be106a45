//go:build !unix

package wire

import "net"

// BufferAdvice is empty where the kernel has no limit to lift.
var BufferAdvice string

// SmallBuffers is always false where the kernel has no limit to lift.
func SmallBuffers(net.PacketConn) (size int, small bool) { return 0, false }
