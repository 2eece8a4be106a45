package upgradetest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
)

// waitTimeout bounds every wait. The test does not expect to come near it.
const waitTimeout = 2 * time.Minute

// cluster is the nodes that a test may start, on loopback. Its methods and those of its nodes
// end the test on a failure, so only the test's own goroutine may call them.
type cluster struct {
	*testing.T
	nodes []*node
	began time.Time
}

// node keeps its name, its address and its directory from one process to the next.
type node struct {
	cluster         *cluster
	name, addr, dir string
	// log takes the output of each of its processes in turn.
	log    string
	client *client.Client
	// seed is nil for the node that creates the ring.
	seed *node

	binary  binary
	process *exec.Cmd // nil while it is down
	ended   chan struct{}
}

func newCluster(t *testing.T, size int) *cluster {
	r, dir := &cluster{T: t, began: time.Now()}, t.TempDir()
	for i, addr := range stableAddrs(t, size) {
		name := fmt.Sprint("n", i)
		n := &node{cluster: r, name: name, addr: addr, dir: filepath.Join(dir, name), log: filepath.Join(dir, name+".log")}
		n.client = r.newClient(client.Config{Nodes: []string{addr}})
		r.nodes = append(r.nodes, n)
	}
	t.Cleanup(func() {
		for _, n := range r.running() {
			<-n.ended // the end of the test's context has killed it
		}
		for _, n := range r.nodes {
			if output := n.output(); t.Failed() && output != "" {
				t.Logf("the output of %s ends:\n%s", n.name, output[max(0, len(output)-6000):])
			}
		}
	})
	return r
}

// stableAddrs returns addresses that are free for both TCP and UDP. Their ports are below
// those that the system hands out, so nothing takes one while its node is down.
func stableAddrs(t *testing.T, count int) (addrs []string) {
	const first, ports = 10000, 10000
	for i := 0; len(addrs) < count; i++ {
		if i == ports {
			t.Fatal("too few ports are free")
		}
		addr := fmt.Sprint("127.0.0.1:", first+(os.Getpid()*16+i)%ports)
		listener, err := net.Listen("tcp", addr)
		if err != nil {
			continue
		}
		socket, err := net.ListenPacket("udp", addr)
		if listener.Close(); err == nil {
			socket.Close()
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func (r *cluster) step(what string) {
	r.Helper()
	r.Logf("%5.1fs: %s", time.Since(r.began).Seconds(), what)
}

func (r *cluster) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// eventually waits until check returns nil.
func (r *cluster) eventually(check func() error) {
	r.Helper()
	for deadline := time.Now().Add(waitTimeout); ; time.Sleep(50 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			r.Fatalf("after %v: %v", waitTimeout, err)
		}
	}
}

func (r *cluster) newClient(cfg client.Config) *client.Client {
	c, err := client.New(cfg)
	r.must(err)
	r.Cleanup(func() { c.Close() })
	return c
}

// client returns a client that knows the address of every node, running or not.
func (r *cluster) client(direct bool) *client.Client {
	cfg := client.Config{Direct: direct}
	for _, n := range r.nodes {
		cfg.Nodes = append(cfg.Nodes, n.addr)
	}
	return r.newClient(cfg)
}

func (r *cluster) running() []*node {
	return slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool { return n.process == nil })
}

// awaitHealthy waits until every running node reports a healthy ring of exactly the running
// nodes.
func (r *cluster) awaitHealthy() {
	r.Helper()
	for _, n := range r.running() {
		r.eventually(func() error {
			if s := n.status(); !s.Healthy || len(s.Nodes) != len(r.running()) {
				return fmt.Errorf("%s lists %d nodes of %d, and the problems %q", n.name, len(s.Nodes), len(r.running()), s.Problems)
			}
			return nil
		})
	}
}

func (r *cluster) awaitSafeToStop(n *node) {
	r.Helper()
	r.eventually(func() error {
		s := n.status()
		if !s.Healthy || !slices.ContainsFunc(s.Nodes, func(m michord.NodeStatus) bool { return m.Name == n.name && m.SafeToStop }) {
			return fmt.Errorf("%s is not safe to stop: %+v", n.name, s)
		}
		return nil
	})
}

func (r *cluster) join(n *node, b binary, seed *node) {
	r.Helper()
	n.seed = seed
	n.start(b)
	r.awaitHealthy()
}

func (r *cluster) leave(n *node) {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), waitTimeout)
	defer cancel()
	r.must(n.client.Leave(ctx, nil))
	n.wantExit(0)
	r.awaitHealthy()
}

func (n *node) status() michord.Status {
	n.cluster.Helper()
	s, err := n.client.Status(n.cluster.Context())
	n.cluster.must(err)
	return s
}

func (n *node) output() string {
	text, _ := os.ReadFile(n.log) // there is none before its first start
	return string(text)
}

// launch runs a binary on a directory, and waits until it is up or has ended. It
// returns what the process has printed by then.
func (n *node) launch(b binary, dir string) (output string, up bool) {
	r := n.cluster
	r.Helper()
	args := []string{"serve", "--data", dir, "--name", n.name, "--listen", n.addr, "--http", n.addr, "--mapper"}
	if n.seed != nil {
		args = append(args, "--join", n.seed.addr)
	}
	earlier := len(n.output())
	log, err := os.OpenFile(n.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	r.must(err)
	defer log.Close()
	process, ended := b.command(r.Context(), args...), make(chan struct{})
	process.Stdout, process.Stderr = log, log
	r.must(process.Start())
	n.binary, n.process, n.ended = b, process, ended
	go func() {
		defer close(ended)
		_ = process.Wait() // its outcome is in ProcessState
	}()
	r.eventually(func() error {
		select {
		case <-ended:
			return nil
		default:
		}
		if up = strings.Contains(n.output()[earlier:], " is up"); !up {
			return fmt.Errorf("%s is neither up nor ended", n.name)
		}
		return nil
	})
	return n.output()[earlier:], up
}

func (n *node) start(b binary) {
	n.cluster.Helper()
	if output, up := n.launch(b, n.dir); !up {
		n.cluster.Fatalf("%s did not start:\n%s", n.name, output)
	}
}

func (n *node) stop() {
	n.cluster.Helper()
	n.cluster.must(n.process.Process.Signal(syscall.SIGTERM))
	n.wantExit(0)
}

// wait returns the exit status of the node's process.
func (n *node) wait() int {
	n.cluster.Helper()
	select {
	case <-n.ended:
	case <-time.After(waitTimeout):
		n.cluster.Fatalf("%s does not end", n.name)
	}
	status := n.process.ProcessState.ExitCode()
	n.process = nil
	return status
}

func (n *node) wantExit(want int) {
	n.cluster.Helper()
	if got := n.wait(); got != want {
		n.cluster.Fatalf("%s ended with status %d, want %d", n.name, got, want)
	}
}

// wantRefused checks that a binary does not start on a directory, and says why.
func (n *node) wantRefused(b binary, dir string, mentions ...string) {
	r := n.cluster
	r.Helper()
	output, up := n.launch(b, dir)
	if up {
		// The release gives its neighbours a second to answer, and starts if none has. A
		// busy machine may be that slow once.
		n.stop()
		output, up = n.launch(b, dir)
	}
	if up || n.wait() == 0 {
		r.Fatalf("%s was not refused:\n%s", n.name, output)
	}
	r.Logf("%s was refused: %s", n.name, strings.TrimSpace(output))
	for _, words := range mentions {
		if !strings.Contains(output, words) {
			r.Errorf("the refusal does not say %q", words)
		}
	}
}
