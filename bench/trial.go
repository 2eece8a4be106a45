package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/testbed"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/node"
)

const (
	// idleTime is how long the traffic of an idle ring is measured before the events.
	idleTime = 10 * time.Second
	// maxInFlight bounds the events in progress. Reaching it means that the ring cannot keep up.
	maxInFlight = 20_000
)

// trial is the run of one system.
type trial struct {
	opts     PlacementOptions
	system   System
	events   []event
	progress func(more int)
	// measureMemory is set if no other trial runs at the same time, so that the process's memory
	// is this ring's.
	measureMemory bool

	objects []publishedObject
	results []eventResult // by event
	report  SystemReport
}

// publishedObject is the outcome of an object's put. done is closed once the put has ended.
type publishedObject struct {
	done    chan struct{}
	pointer michord.Pointer // zero if its put failed
	// versions is used only by WorkloadSites.
	versions versionLog
}

type eventResult struct {
	took              time.Duration
	calls, handshakes int64
	err               error
}

func (t *trial) run(ctx context.Context) (err error) {
	dir, err := os.MkdirTemp("", "michord-placement-")
	if err != nil {
		return err
	}
	began := time.Now()
	defer func() {
		err = errors.Join(err, os.RemoveAll(dir))
		t.report.System, t.report.Seconds = t.system, time.Since(began).Seconds()
	}()
	if t.opts.RealTime {
		return t.runOn(ctx, testbed.NewReal(t.system.ringConfig(dir, t.opts)))
	}
	return testbed.InVirtualTime(ctx, 100*time.Millisecond, func(ctx context.Context) error {
		return t.runOn(ctx, testbed.NewVirtual(t.system.ringConfig(dir, t.opts)))
	})
}

func (t *trial) runOn(ctx context.Context, ring testbed.Ring) (err error) {
	var before int64
	if t.measureMemory {
		before = memoryInUse()
	}
	defer func() { err = errors.Join(err, ring.Close()) }()
	nodes, err := ring.Start(ctx)
	if err != nil {
		return err
	}
	// traffic runs do, and returns the bytes that a node sent each second meanwhile.
	traffic := func(do func()) float64 {
		sent, began := ring.Sent(), time.Now()
		do()
		return float64(ring.Sent()-sent) / float64(len(nodes)) / max(time.Since(began).Seconds(), 1)
	}
	testbed.WarmUp(ctx, len(nodes))
	if err := t.system.setRules(ctx, nodes[0]); err != nil {
		return err
	}
	t.report.IdleTraffic = traffic(func() { tasks.Sleep(ctx, idleTime) })
	if t.measureMemory {
		t.report.Memory = (memoryInUse() - before) / int64(len(nodes))
	}
	if t.report.BusyTraffic = traffic(func() { err = t.replay(ctx, nodes) }); err != nil {
		return err
	}
	return t.collectNodeStats(ctx, nodes)
}

func memoryInUse() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

// replay starts each event at its time, whether or not earlier ones have ended.
func (t *trial) replay(ctx context.Context, nodes []*node.Node) error {
	t.objects, t.results = make([]publishedObject, t.opts.Publishes), make([]eventResult, len(t.events))
	for i := range t.objects {
		t.objects[i].done = make(chan struct{})
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	unfinished, began := make(chan struct{}, maxInFlight), time.Now()
	for i, e := range t.events {
		if !tasks.Sleep(ctx, e.at-time.Since(began)) {
			return context.Cause(ctx)
		}
		select {
		case unfinished <- struct{}{}:
		default:
			return errors.New("the ring cannot keep up with the events: spread them over a longer duration, or give it more bandwidth")
		}
		running.Go(func() {
			tasks.GrowStack()
			t.results[i] = t.do(ctx, nodes[e.node], i)
			t.progress(1)
			<-unfinished
		})
	}
	running.Wait()
	return context.Cause(ctx)
}

func (t *trial) key(object int) string { return fmt.Sprintf("%d/%d", t.opts.Seed, object) }

// body returns the body that the event with an index puts. No two events put the same one.
func (t *trial) body(event int) []byte {
	word := binary.LittleEndian.AppendUint64(nil, uint64(event))
	return bytes.Repeat(word, int(t.opts.ObjectSize)/len(word)+1)[:t.opts.ObjectSize]
}

// do carries out the event with an index on a node. A read or an overwrite first waits for its
// object's publish to end.
func (t *trial) do(ctx context.Context, n *node.Node, index int) (r eventResult) {
	e := t.events[index]
	o := &t.objects[e.object]
	if e.kind == "" && !e.overwrite {
		defer close(o.done)
		o.pointer, r = t.put(ctx, n, index)
		return r
	}
	<-o.done
	if o.pointer.Key == "" {
		return eventResult{err: errors.New("the object's put failed")}
	}
	if e.overwrite {
		_, r = t.put(ctx, n, index)
		return r
	}
	var tally wire.CallCounts
	ctx, began := wire.WithCallCounts(ctx, &tally), time.Now()
	if t.opts.Workload == WorkloadSites {
		r.err = o.versions.read(ctx, n, o.pointer.Key)
	} else {
		r.err = read(ctx, n, o.pointer, t.system.effectiveReadKind(e.kind))
	}
	r.took, r.calls, r.handshakes = time.Since(began), tally.Calls.Load(), tally.Handshakes.Load()
	return r
}

// put makes the publish or the overwrite that has an index in t.events.
func (t *trial) put(ctx context.Context, n *node.Node, index int) (michord.Pointer, eventResult) {
	object, body, opts := t.events[index].object, t.body(index), t.system.putOptions()
	opts.Size = t.opts.ObjectSize
	began := time.Now()
	if t.opts.Workload == WorkloadSites {
		p, err := t.objects[object].versions.put(ctx, n, t.key(object), body, opts)
		return p, eventResult{took: time.Since(began), err: err}
	}
	p, err := n.Put(ctx, t.key(object), bytes.NewReader(body), opts)
	return p.Pointer, eventResult{took: time.Since(began), err: err}
}

// read reads an object that is never overwritten.
func read(ctx context.Context, n *node.Node, p michord.Pointer, kind ReadKind) (err error) {
	var obj *michord.Object
	if kind == ReadByRef {
		obj, err = n.GetRef(ctx, p.Ref, michord.GetOptions{})
	} else {
		obj, err = n.Get(ctx, p.Key, michord.GetOptions{Stale: kind == ReadStale})
	}
	if err != nil {
		return err
	}
	defer obj.Body.Close()
	// The node has checked the bytes against the hash.
	size, err := io.Copy(io.Discard, obj.Body)
	if err == nil && (size != p.Size || obj.SHA256 != p.SHA256) {
		return fmt.Errorf("the body of %q is not the one that was put", p.Key)
	}
	return err
}

// collectNodeStats records what each node has served and holds. It asks the ring for its
// status, as an operator would.
func (t *trial) collectNodeStats(ctx context.Context, nodes []*node.Node) error {
	status, err := nodes[0].Status(ctx)
	if err != nil {
		return err
	}
	byName := map[string]michord.NodeStatus{}
	for _, n := range status.Nodes {
		byName[n.Name] = n
	}
	for _, n := range nodes {
		s := byName[n.Name()]
		if !s.Alive {
			return fmt.Errorf("%s does not answer after the events", n.Name())
		}
		t.report.Served, t.report.Stored = append(t.report.Served, s.Reads), append(t.report.Stored, s.Objects)
		own := n.Stats()
		t.report.LeasedReads, t.report.CacheHits = t.report.LeasedReads+int64(own.LeasedReads), t.report.CacheHits+int64(own.CacheHits)
	}
	if t.system.movesCopies() {
		published := make([]*michord.Pointer, len(t.objects))
		for i := range t.objects {
			published[i] = &t.objects[i].pointer
		}
		moved := tasks.Map(published, 4096, func(p *michord.Pointer) bool {
			now, err := nodes[0].Stat(ctx, p.Key, michord.StatOptions{})
			return err == nil && now.SHA256 == p.SHA256 && !slices.Equal(now.Holders, p.Holders)
		})
		t.report.Moved = len(slices.DeleteFunc(moved, func(moved bool) bool { return !moved }))
	}
	return context.Cause(ctx)
}
