package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/michord/michord"
)

// waitTimeout bounds every wait. No test expects to come near it.
const waitTimeout = 3 * time.Minute

// binary is the command as a user builds it.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "michord-test-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "michord")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("go build: %v\n%s", err, out))
	}
	m.Run()
}

// shell runs the binary in a directory and an environment of the test's own.
type shell struct {
	*testing.T
	dir   string
	env   []string
	node  string // where client commands go
	stdin io.Reader
}

// newShell returns a shell in which no command falls back on a default port, where something
// else may be listening.
func newShell(t *testing.T) shell {
	dir := t.TempDir()
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "MICHORD_") })
	return shell{T: t, dir: dir, env: env, node: freeAddr(t, "tcp")}.with("TMPDIR="+dir, "MICHORD_HTTP=127.0.0.1:0", "MICHORD_LISTEN=127.0.0.1:0")
}

func (sh shell) with(env ...string) shell {
	sh.env = slices.Concat(sh.env, env)
	return sh
}

func (sh shell) withStdin(input string) shell {
	sh.stdin = strings.NewReader(input)
	return sh
}

func (sh shell) write(name string, content []byte) {
	sh.Helper()
	if err := os.WriteFile(filepath.Join(sh.dir, name), content, 0o600); err != nil {
		sh.Fatal(err)
	}
}

func (sh shell) read(name string) string {
	sh.Helper()
	content, err := os.ReadFile(filepath.Join(sh.dir, name))
	if err != nil {
		sh.Fatal(err)
	}
	return string(content)
}

func (sh shell) files() (names []string) {
	sh.Helper()
	entries, err := os.ReadDir(sh.dir)
	if err != nil {
		sh.Fatal(err)
	}
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func (sh shell) wantFiles(want ...string) {
	sh.Helper()
	if got := sh.files(); !slices.Equal(got, want) {
		sh.Errorf("the directory holds %q, want %q", got, want)
	}
}

func (sh shell) eventually(what string, holds func() bool) {
	sh.Helper()
	for deadline := time.Now().Add(waitTimeout); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			sh.Fatalf("gave up waiting for %s", what)
		}
	}
}

// bindFreePort binds a free port of loopback.
func bindFreePort(t *testing.T, network string) (string, io.Closer) {
	t.Helper()
	if network == "udp" {
		socket, err := net.ListenPacket(network, "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		return socket.LocalAddr().String(), socket
	}
	listener, err := net.Listen(network, "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return listener.Addr().String(), listener
}

func freeAddr(t *testing.T, network string) string {
	addr, held := bindFreePort(t, network)
	held.Close()
	return addr
}

// stableAddr returns an address that is free for both TCP and UDP. Its port is below those
// that the system hands out, so nothing takes it while its node restarts.
func stableAddr(t *testing.T) string {
	t.Helper()
	const first, count = 20000, 10000
	for range count {
		addr := fmt.Sprint("127.0.0.1:", first+(os.Getpid()*64+int(stableAddrs.Add(1)))%count)
		listener, err := net.Listen("tcp", addr)
		if err != nil {
			continue
		}
		socket, err := net.ListenPacket("udp", addr)
		if listener.Close(); err == nil {
			socket.Close()
			return addr
		}
	}
	t.Fatal("no port is free")
	return ""
}

var stableAddrs atomic.Int64

// syncBuffer is a buffer that can be read while it is written.
type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *syncBuffer) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *syncBuffer) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// process is a run of the binary. It ends with its test at the latest.
type process struct {
	sh             shell
	cmd            *exec.Cmd
	stdout, stderr syncBuffer
	ended          chan struct{}
}

func (sh shell) prepare(args ...string) *process {
	ctx, cancel := context.WithTimeout(sh.Context(), 2*waitTimeout)
	sh.Cleanup(cancel)
	p := &process{sh: sh, cmd: exec.CommandContext(ctx, binary, args...), ended: make(chan struct{})}
	p.cmd.Dir, p.cmd.Env = sh.dir, sh.with("MICHORD_NODE="+sh.node).env
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = sh.stdin, &p.stdout, &p.stderr
	return p
}

func (p *process) start() *process {
	p.sh.Helper()
	if err := p.cmd.Start(); err != nil {
		p.sh.Fatal(err)
	}
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // its outcome is in ProcessState
	}()
	p.sh.Cleanup(func() {
		if <-p.ended; p.sh.Failed() && p.cmd.Args[1] == "serve" {
			p.sh.Log(p)
		}
	})
	return p
}

func (sh shell) start(args ...string) *process { return sh.prepare(args...).start() }

func (p *process) String() string {
	return fmt.Sprintf("michord %.300q\nstdout: %.3000s\nstderr: %.3000s", p.cmd.Args[1:], &p.stdout, &p.stderr)
}

func (p *process) signal(sig syscall.Signal) *process {
	p.sh.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.sh.Fatalf("%v: %v", err, p)
	}
	return p
}

// want waits for the exit status, and checks what standard error mentions.
func (p *process) want(status int, mentions ...string) *process {
	p.sh.Helper()
	<-p.ended
	if got := p.cmd.ProcessState.ExitCode(); got != status {
		p.sh.Fatalf("exit status %d, want %d: %v", got, status, p)
	}
	for _, words := range mentions {
		if !strings.Contains(p.stderr.String(), words) {
			p.sh.Errorf("no mention of %q: %v", words, p)
		}
	}
	return p
}

// await returns the first group of pattern, once standard output has it.
func (p *process) await(pattern string) string {
	p.sh.Helper()
	form := regexp.MustCompile(pattern)
	p.sh.eventually(pattern, func() bool {
		select {
		case <-p.ended:
			p.sh.Fatalf("it ended without printing %s: %v", pattern, p)
		default:
		}
		return form.MatchString(p.stdout.String())
	})
	return form.FindStringSubmatch(p.stdout.String())[1]
}

func (p *process) peerAddr() string { return p.await(`other nodes reach it at (\S+),`) }

// client is a shell whose commands go to the node that p serves.
func (p *process) client() shell {
	sh := p.sh
	sh.node = p.await(`clients at (\S+)\n`)
	return sh
}

// ok returns the standard output of a command that must succeed.
func (sh shell) ok(args ...string) string {
	sh.Helper()
	return sh.start(args...).want(0).stdout.String()
}

func (sh shell) wantOutput(want string, args ...string) {
	sh.Helper()
	if got := sh.ok(args...); got != want {
		sh.Errorf("michord %.200q printed %d bytes, %.200q, want %d, %.200q", args, len(got), got, len(want), want)
	}
}

// fetch returns a page of one of the test's own nodes.
func (sh shell) fetch(url string) string {
	sh.Helper()
	resp, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: waitTimeout}).Get(url)
	if err != nil {
		sh.Fatal(err)
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != http.StatusOK {
		sh.Fatalf("%s: %s, %v: %.300s", url, resp.Status, err, page)
	}
	return string(page)
}

func asJSON[T any](sh shell, args ...string) (doc T) {
	sh.Helper()
	out := sh.ok(append(args, "--json")...)
	if err := json.Unmarshal([]byte(out), &doc); err != nil {
		sh.Fatalf("michord %q: %v in %.500s", args, err, out)
	}
	return doc
}

func (sh shell) awaitRing(nodes int) (status michord.Status) {
	sh.Helper()
	sh.eventually(fmt.Sprint("a healthy ring of ", nodes), func() bool {
		status = asJSON[michord.Status](sh, "status", "--wait", waitTimeout.String())
		return len(status.Nodes) == nodes
	})
	return status
}

// oneNode is a shell with a ring of its own, kept outside its directory.
func oneNode(t *testing.T) shell {
	return newShell(t).start("serve", "--data", t.TempDir(), "--name", "solo").client()
}
