package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/michord/michord/internal/tasks"
)

const (
	anyPort   = "127.0.0.1:0"
	readyPoll = 25 * time.Millisecond
	// logTailLines is how much of a log is shown after a failure.
	logTailLines = 4
)

// cluster owns the directory, processes and clients of one trial.
type cluster struct {
	dir       string
	processes []*process
	// closers are closed last first, before the processes are ended.
	closers []io.Closer
	// profilers are the addresses of the daemons' profilers, if they have them.
	profilers []string
}

type process struct {
	name, log string
	cmd       *exec.Cmd
	ended     chan struct{}
}

func newCluster(parent string) (*cluster, error) {
	dir, err := os.MkdirTemp(parent, "turn-")
	return &cluster{dir: dir}, err
}

// start runs a program. Its environment is this process's, without the user's own settings for
// michord and etcd, and with env added.
func (c *cluster) start(name string, env []string, program string, args ...string) (*process, error) {
	p := &process{name: name, log: filepath.Join(c.dir, name+".log"), cmd: exec.Command(program, args...), ended: make(chan struct{})}
	log, err := os.Create(p.log)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "MICHORD_") || strings.HasPrefix(v, "ETCD_") })
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = append(inherited, env...), log, log, tiedToParent()
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // ProcessState has the outcome
		close(p.ended)
	}()
	c.processes = append(c.processes, p)
	return p, nil
}

// await calls ready until it returns nil. It gives up if a process ends.
func (c *cluster) await(ctx context.Context, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	for {
		attempt, cancel := context.WithTimeout(ctx, requestTimeout/10)
		err := ready(attempt)
		cancel()
		if err == nil {
			return nil
		}
		for _, p := range c.processes {
			select {
			case <-p.ended:
				return fmt.Errorf("%s has ended: %v", p.name, p.cmd.ProcessState)
			default:
			}
		}
		if !tasks.Sleep(ctx, readyPoll) {
			return fmt.Errorf("not ready after %v: %w", requestTimeout, err)
		}
	}
}

// awaitWord waits until p's output has prefix, and returns the word that follows it.
func (c *cluster) awaitWord(ctx context.Context, p *process, prefix string) (word string, err error) {
	err = c.await(ctx, func(context.Context) error {
		log, err := os.ReadFile(p.log)
		if err != nil {
			return err
		}
		_, rest, _ := strings.Cut(string(log), prefix)
		end := strings.IndexAny(rest, ", \n")
		if end < 1 {
			return fmt.Errorf("%s has not said %q", p.name, prefix)
		}
		word = rest[:end]
		return nil
	})
	return word, err
}

// cpuTime returns the processor time so far of c's processes, and of this one.
func (c *cluster) cpuTime() (servers, client time.Duration) {
	for _, p := range c.processes {
		servers += cpuTimeOf(p.cmd.Process.Pid)
	}
	return servers, cpuTimeOf(os.Getpid())
}

// logTails returns the last lines of each process's log, to append to an error.
func (c *cluster) logTails() string {
	var b strings.Builder
	for _, p := range c.processes {
		log, _ := os.ReadFile(p.log) // the error that this follows matters more
		lines := strings.FieldsFunc(string(log), func(r rune) bool { return r == '\n' })
		for _, line := range lines[max(len(lines)-logTailLines, 0):] {
			fmt.Fprintf(&b, "\n  %s: %.300s", p.name, line)
		}
	}
	return b.String()
}

// close kills the processes, since their data is of no further use.
func (c *cluster) close() error {
	for _, closer := range slices.Backward(c.closers) {
		closer.Close()
	}
	for _, p := range c.processes {
		_ = p.cmd.Process.Kill() // it fails only for one that has ended
	}
	for _, p := range c.processes {
		<-p.ended
	}
	err := os.RemoveAll(c.dir)
	// The next system's fsyncs must not wait for this one's deletions.
	flushFileSystem(filepath.Dir(c.dir))
	return err
}

// freeAddrs returns TCP addresses for a program that cannot choose its own.
func freeAddrs(count int) (addrs []string, err error) {
	for range count {
		l, err := net.Listen("tcp", anyPort)
		if err != nil {
			return nil, err
		}
		defer l.Close()
		addrs = append(addrs, l.Addr().String())
	}
	return addrs, nil
}
