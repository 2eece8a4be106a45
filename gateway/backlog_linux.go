package gateway

import (
	"context"
	"net"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/michord/michord/internal/tasks"
)

// handshakeTime is how long handshakes that have begun are given to end.
const handshakeTime = 400 * time.Millisecond

// emptyBacklog prepares a listener for closing. The kernel resets the connections
// that it has made and nobody has accepted, whose clients may have sent a write
// and cannot tell that it was never read. So it is made to ignore new ones, whose
// clients try again in a second and are refused, while those are accepted.
func emptyBacklog(ctx context.Context, listener *net.TCPListener) {
	const flagsOffset, syn, ack = 13, 0x02, 0x10
	program, _ := bpf.Assemble([]bpf.Instruction{ // it is valid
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
	return err == nil && info.Unacked > 0 // of a listener, that is the length of its queue
}

// control is false for a listener that is closed.
func control(listener *net.TCPListener, f func(fd int) bool) (result bool) {
	raw, err := listener.SyscallConn()
	return err == nil && raw.Control(func(fd uintptr) { result = f(int(fd)) }) == nil && result
}
