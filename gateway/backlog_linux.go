package gateway

import (
	"context"
	"net"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/michord/michord/internal/tasks"
)

// handshakeTime is how long TCP handshakes in progress are given to complete.
const handshakeTime = 400 * time.Millisecond

// drainBacklog prepares a listener for closing. On close, the kernel resets the connections that
// it has established and nobody has accepted. Their clients may have sent a write, and cannot tell
// that it was never read. So drainBacklog attaches a filter that drops new SYNs, and waits until
// the queued connections have been accepted. A client whose SYN is dropped retries in a second,
// and is then cleanly refused.
func drainBacklog(ctx context.Context, listener *net.TCPListener) {
	const flagsOffset, syn, ack = 13, 0x02, 0x10
	// The program is constant and valid, so this cannot fail.
	program, _ := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: flagsOffset, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: syn | ack},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: syn, SkipFalse: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: ^uint32(0)},
	})
	var filter []unix.SockFilter
	for _, i := range program {
		filter = append(filter, unix.SockFilter{Code: i.Op, Jt: i.Jt, Jf: i.Jf, K: i.K})
	}
	if !control(listener, func(fd int) bool {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}) == nil
	}) {
		return
	}

	// A server at its limit of connections accepts no more, so the wait is bounded.
	ctx, cancel := context.WithTimeout(ctx, 2*handshakeTime)
	defer cancel()
	pause := handshakeTime
	if listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		pause = 5 * time.Millisecond
	}
	for tasks.Sleep(ctx, pause) && control(listener, hasBacklog) {
		pause = time.Millisecond
	}
}

func hasBacklog(fd int) bool {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	// For a listener, Unacked is the length of its accept queue.
	return err == nil && info.Unacked > 0
}

// control calls f with the listener's file descriptor. It returns false if the listener is
// closed.
func control(listener *net.TCPListener, f func(fd int) bool) (result bool) {
	raw, err := listener.SyscallConn()
	return err == nil && raw.Control(func(fd uintptr) { result = f(int(fd)) }) == nil && result
}
