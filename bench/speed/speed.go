// Package speed is a load generator. It measures a ring's throughput and latency in real time,
// through package client, and verifies every answer. [Run] is "michord bench speed".
//
// A run stores a set of keys (keys.go), warms up, measures (load.go, recorder.go), and removes
// the keys. The load is a closed loop, in which each client waits for an answer before its next
// request, or an open loop, in which requests arrive at a fixed rate.
package speed

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/client"
	"github.com/michord/michord/topology"
)

// Op is a kind of request.
type Op string

// The kinds of request that a load can mix.
const (
	OpPut   Op = "put"
	OpGet   Op = "get"
	OpStale Op = "stale" // a get that may be outdated
	OpList  Op = "list"  // a page of 100 keys
)

var allOps = []Op{OpPut, OpGet, OpStale, OpList}

const (
	maxNodes       = 64
	maxConcurrency = 20_000
	maxRate        = 10_000_000
	// maxKeys bounds the memory, which is 8 bytes for each key.
	maxKeys      = 20_000_000
	maxKeysetLen = 64
)

// Options describes a load. The zero value loads a new ring of three nodes.
type Options struct {
	// Ring has the HTTP addresses of nodes of a running ring. Requests go to them in turn.
	Ring []string
	// Connect, if set, makes the client for one of those addresses. The client must know no other
	// node.
	Connect func(address string) (*client.Client, error)
	// Nodes is the size of the ring that is started in this process if Ring
	// names none. Topology, if set, delays the packets between them.
	Nodes    int
	Topology *topology.Matrix

	// Mix weighs the kinds of request. The default is one put to nine gets.
	Mix map[Op]float64
	// Size is the bytes of every value. The default is 1 KiB.
	Size   int64
	Prefer michord.Preference
	Copies int
	// Concurrency is how many requests may be in flight: by default 64, or
	// 1,024 with a Rate.
	Concurrency int
	// Rate, if set, is the requests a second that are offered, however slowly
	// they are answered. Otherwise each client waits for its last answer.
	Rate int
	// Duration is how long the load is measured, by default 10 s. A warm-up of a tenth as long
	// comes first.
	Duration time.Duration
	// Timeout is how long one request may take. The default is 30 s.
	Timeout time.Duration
	Seed    uint64

	// Keys is how many keys the requests choose among, uniformly. The default is 10,000. Those
	// that the ring lacks are stored first, unless NoFill is set.
	Keys   int
	NoFill bool
	// Keyset names the keys, so that a later run can use them. The default is
	// a new name. They are removed at the end, unless Keep is set.
	Keyset string
	Keep   bool

	// Progress, if set, is told the stage of the run, as a phrase such as "warming up", and how
	// far that stage has come. It is called concurrently and very often.
	Progress func(stage string, done, total int64)
}

// The stages of a run, in order, as Options.Progress is told them.
const (
	stageScanning  = "looking for earlier keys"
	stageFilling   = "storing keys"
	stageWarmUp    = "warming up"
	stageMeasuring = "measuring"
	stageRemoving  = "removing keys"
)

// Report is the result of [Run].
type Report struct {
	// Nodes is how many nodes took requests.
	Nodes       int                `json:"nodes"`
	InProcess   bool               `json:"in_process"`
	Size        int64              `json:"size"`
	Prefer      michord.Preference `json:"prefer"`
	Concurrency int                `json:"concurrency"`
	Rate        int                `json:"rate"`
	Keys        int                `json:"keys"`
	Keyset      string             `json:"keyset"`
	// Filled is how many keys had to be stored first.
	Filled      int     `json:"filled"`
	FillSeconds float64 `json:"fill_seconds"`

	// Seconds is how long the measurement took, including the wait for the last answers.
	Seconds float64 `json:"seconds"`
	Rows    []Row   `json:"rows"`
	Total   Row     `json:"total"`
	// Unsent counts the requests of a Rate that were dropped, because Concurrency others were in
	// flight when they fell due.
	Unsent int64 `json:"unsent"`
	// Wrong counts the answers that a correct ring never gives, including those in the warm-up.
	Wrong int64 `json:"wrong"`
	// Examples has a message for each kind of error in the rows, and for "wrong".
	Examples map[string]string `json:"examples"`
}

// Row sums up one kind of request, or "all". The rates and times are of
// those that succeeded. With a Rate, time runs from when a request fell due.
type Row struct {
	Op             Op      `json:"op"`
	OK             int64   `json:"ok"`
	PerSecond      float64 `json:"per_second"`
	BytesPerSecond float64 `json:"bytes_per_second"`
	MedianMS       float64 `json:"p50_ms"`
	P90MS          float64 `json:"p90_ms"`
	P99MS          float64 `json:"p99_ms"`
	P999MS         float64 `json:"p999_ms"`
	MaxMS          float64 `json:"max_ms"`
	// Shed counts the requests that an overloaded node refused with 503 and Retry-After.
	Shed int64 `json:"shed"`
	// Errors counts the other failures by michord.Kind, or as "timeout",
	// "wrong" or "other".
	Errors map[string]int64 `json:"errors"`
}

// Run loads a ring through package client, in real time, and verifies what it reads. If only
// the cleanup fails, it returns both the report and the error.
func Run(ctx context.Context, opts Options) (report Report, err error) {
	if opts, err = opts.withDefaults(); err != nil {
		return report, err
	}
	own := len(opts.Ring) == 0
	if own {
		ring, unformed := startOwnRing(ctx, opts)
		if unformed != nil {
			return report, cmp.Or(ctx.Err(), unformed)
		}
		defer func() { err = errors.Join(err, ring.close()) }()
		opts.Ring = ring.urls()
	}
	keys, err := openKeyset(ctx, opts)
	if err != nil {
		return report, err
	}
	defer keys.close()
	if !own && !opts.Keep {
		defer func() {
			left := keys.remove(context.WithoutCancel(ctx))
			if left != nil && ctx.Err() != nil {
				err = nil // The caller knows that it cancelled, but not that keys are left.
			}
			err = errors.Join(err, left)
		}()
	}

	report = Report{
		Nodes: len(opts.Ring), InProcess: own, Size: opts.Size, Prefer: opts.Prefer,
		Concurrency: opts.Concurrency, Rate: opts.Rate, Keys: opts.Keys, Keyset: opts.Keyset,
	}
	if !opts.NoFill {
		began := time.Now()
		if report.Filled, err = keys.fill(ctx); err != nil {
			return Report{}, err
		}
		report.FillSeconds = time.Since(began).Seconds()
	}
	warmup := runLoad(ctx, keys, stageWarmUp, opts.Duration/10)
	measured := runLoad(ctx, keys, stageMeasuring, opts.Duration)
	if ctx.Err() != nil {
		return Report{}, ctx.Err()
	}
	measured.fillReport(&report, warmup)
	return report, nil
}

func (o Options) withDefaults() (_ Options, err error) {
	if err := o.checkRing(); err != nil {
		return o, err
	}
	if len(o.Mix) == 0 {
		o.Mix = map[Op]float64{OpPut: 1, OpGet: 9}
	}
	if o.Rate > 0 {
		o.Concurrency = cmp.Or(o.Concurrency, 1024)
	}
	o.Nodes, o.Concurrency, o.Keys = cmp.Or(o.Nodes, 3), cmp.Or(o.Concurrency, 64), cmp.Or(o.Keys, 10_000)
	o.Size, o.Prefer = cmp.Or(o.Size, 1<<10), cmp.Or(o.Prefer, michord.PreferAuto)
	o.Duration, o.Timeout = cmp.Or(o.Duration, 10*time.Second), cmp.Or(o.Timeout, 30*time.Second)
	o.Keyset = cmp.Or(o.Keyset, strings.ToLower(rand.Text()[:10]))
	if o.Connect == nil || len(o.Ring) == 0 {
		o.Connect = func(address string) (*client.Client, error) {
			return client.New(client.Config{Nodes: []string{address}})
		}
	}
	if o.Progress == nil {
		o.Progress = func(string, int64, int64) {}
	}
	if err := cmp.Or(o.checkLoad(), o.checkMix()); err != nil {
		return o, michord.ErrInvalid.Errorf("%w", err)
	}
	if o.Topology != nil {
		o.Topology, err = o.Topology.Sample(o.Nodes, o.Seed)
	}
	return o, err
}

func (o Options) checkRing() error {
	switch running := len(o.Ring) > 0; {
	case running && (o.Nodes != 0 || o.Topology != nil):
		return michord.ErrInvalid.Errorf("--nodes and --topology describe a new ring, and --node names a running one: choose")
	case !running && (o.Keep || o.Keyset != "" || o.NoFill):
		return michord.ErrInvalid.Errorf("a new ring ends with the run: --keep, --keyset and --no-fill need the --node of a running one")
	case o.NoFill && o.Keyset == "":
		return michord.ErrInvalid.Errorf("--no-fill needs the --keyset of an earlier run that had --keep")
	}
	return nil
}

func (o Options) checkLoad() error {
	switch {
	case o.Nodes < 1 || o.Nodes > maxNodes:
		return fmt.Errorf("the number of nodes must be between 1 and %d", maxNodes)
	case o.Concurrency < 1 || o.Concurrency > maxConcurrency:
		return fmt.Errorf("the concurrency must be between 1 and %d", maxConcurrency)
	case o.Keys < 1 || o.Keys > maxKeys:
		return fmt.Errorf("the number of keys must be between 1 and %d", maxKeys)
	case o.Rate < 0 || o.Rate > maxRate:
		return fmt.Errorf("the rate must be between 1 and %d requests a second", maxRate)
	case o.Size < minSize:
		return fmt.Errorf("the size must be at least %d bytes, for a value to be verified", minSize)
	case o.Duration < 0 || o.Timeout < 0:
		return errors.New("the duration and the timeout must be positive")
	case len(o.Keyset) > maxKeysetLen || strings.Contains(o.Keyset, "/") || !utf8.ValidString(o.Keyset):
		return fmt.Errorf("%.80q cannot name a keyset: use up to %d bytes of text, with no slash", o.Keyset, maxKeysetLen)
	}
	return nil
}

func (o Options) checkMix() error {
	total := 0.0
	for op, weight := range o.Mix {
		if !slices.Contains(allOps, op) {
			return fmt.Errorf("%.40q is not a kind of request: use %s", op, render.OneOf(allOps))
		}
		if total += weight; weight < 0 {
			return fmt.Errorf("the weight of %s is negative", op)
		}
	}
	if !(total > 0) || math.IsInf(total, 0) {
		return errors.New("the mix must have weights such as put=1,get=9")
	}
	return nil
}
