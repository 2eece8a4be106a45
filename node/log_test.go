package node_test

import (
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

// logRecorder has what a ring's nodes have logged at Info and above.
type logRecorder struct {
	mu    sync.Mutex
	lines map[string][]string // by the node that wrote them
}

type nodeLogWriter struct {
	*logRecorder
	name string
}

func (p nodeLogWriter) Write(line []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lines[p.name] = append(p.lines[p.name], string(line))
	return len(line), nil
}

func (b *logRecorder) options() sim.Options {
	b.lines = map[string][]string{}
	return sim.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.Log = slog.New(slog.NewTextHandler(nodeLogWriter{b, cfg.Name}, nil))
	}}
}

// has reports whether a host has logged a line with that text.
func (b *logRecorder) has(h *sim.Host, text string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.ContainsFunc(b.lines[h.Config.Name], func(line string) bool { return strings.Contains(line, text) })
}

// want requires that since the last call each running host but one has logged a
// line for each pattern and no more, and that one nothing.
func (b *logRecorder) want(r simtest.Ring, silent *sim.Host, patterns ...string) {
	r.T.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, h := range r.Up() {
		want := patterns
		if h == silent {
			want = nil
		}
		matches := func(line, pattern string) bool { return regexp.MustCompile(pattern).MatchString(line) }
		if got := b.lines[h.Config.Name]; !slices.EqualFunc(got, want, matches) {
			r.T.Errorf("%s logged %q, want %q", h.Config.Name, got, want)
		}
	}
	clear(b.lines)
}

func TestLogsAreQuietUnlessAnOperatorShouldLook(t *testing.T) {
	const lost, back = `INFO .*not answering.* node=n2 `, `INFO .*is back.* node=n2 `
	var book logRecorder
	options := book.options()
	options.DiskLatency = 5 * time.Millisecond
	simtest.Run(t, simtest.Scaled(5, 4), options, func(r simtest.Ring) {
		r.T.Log("a ring forms, works, and idles")
		fill(r, 16)
		s := fill(r, 16)
		s.check(r)
		r.Must(r.Any().Node().Delete(r.T.Context(), "key-1", michord.DeleteOptions{}))
		time.Sleep(simtest.Scaled(90*time.Second, 35*time.Second))
		book.want(r, nil)

		r.T.Log("a node restarts")
		h := r.Host(2)
		r.Must(h.Stop())
		time.Sleep(10 * time.Second)
		r.Must(h.Start(r.Soon()))
		time.Sleep(70 * time.Second)
		book.want(r, h, lost, back)

		r.T.Log("it stays down past its repair, and returns")
		r.Must(h.Crash())
		time.Sleep(simtest.Scaled(150*time.Second, 75*time.Second))
		book.want(r, nil, lost, `WARN .*still not answering.* node=n2 `)
		r.Must(h.Start(r.Soon()))
		r.Settle()
		book.want(r, h, back)

		r.T.Log("it leaves")
		leave(r, h)
		time.Sleep(simtest.Scaled(70*time.Second, 10*time.Second))
		book.want(r, nil, `INFO .*gone from the ring.* node=n2\n`)
	})
}

func TestFullDiskIsNotLoggedAtEachTry(t *testing.T) {
	var book logRecorder
	simtest.Run(t, 3, book.options(), func(r simtest.Ring) {
		fill(r, 8)
		r.Host(1).SetFree(-1)
		fill(r, 1)
		time.Sleep(time.Minute)
		book.mu.Lock()
		defer book.mu.Unlock()
		if lines := book.lines["n1"]; len(lines) > 10 || !strings.Contains(strings.Join(lines, ""), "WARN") {
			r.T.Errorf("it logged %q", lines)
		}
	})
}
