package pointers

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
)

// world is a ring of arcs, each with one machine, beside a plain map of what
// they should hold. Time is in small numbers.
type world struct {
	db   *disk.DB
	now  int64
	arcs []*machine // those that are not dissolved
	// machines and logs are those of every group that there has been.
	machines map[groupID]*machine
	logs     map[groupID][]command

	objects map[string]Record
	highest map[string]michord.Generation
	writes  []decided
	// steps are those of every hand-over, any of which may arrive again.
	steps []handover
}

type decided struct {
	write   write
	outcome outcome
}

const worldWindow = 20

var (
	worldKeys = []string{"a", "b", "c", "d", "e", "f"}
	anyKey    = rapid.SampledFrom(worldKeys)
	anyPlace  = rapid.Map(rapid.ByteRange(0, 7), func(b byte) ring.ID { return at(32 * b) })
)

func (w *world) owner(t *rapid.T, place ring.ID) *machine {
	var owners []*machine
	for _, m := range w.arcs {
		if m.arc.Span.Contains(place) {
			owners = append(owners, m)
		}
	}
	if len(owners) != 1 {
		t.Fatalf("%d arcs hold %s", len(owners), place.Short())
	}
	return owners[0]
}

// commit flushes when a replica must: after a change of shape.
func (w *world) commit(t *rapid.T, m *machine, c command) outcome {
	c.Now, c.Horizon = w.now, w.now-worldWindow
	w.logs[m.arc.Group] = append(w.logs[m.arc.Group], c)
	revision := m.arc.Revision
	o := mustApply(t, m, c)
	if m.arc.Revision != revision {
		for _, born := range bear(t, m) {
			w.arcs, w.machines[born.arc.Group] = append(w.arcs, born), born
		}
	}
	return o
}

// bear flushes m, and returns the arcs that have split off.
func bear(t fataler, m *machine) (born []*machine) {
	flush(t, &m.shelves)
	for _, c := range m.children {
		born = append(born, &machine{arc: c.arc, shelves: shelves{db: m.shelves.db, list: c.shelves}})
	}
	m.children = nil
	return born
}

func (w *world) object(key string) (Record, bool) {
	r, found := w.objects[key]
	if !found || r.Expires != 0 && r.Expires <= w.now {
		return Record{}, false
	}
	return r, true
}

func (w *world) write(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	old, exists := w.object(key)
	holders := rapid.Map(rapid.ByteRange(1, 2), func(b byte) []ring.ID { return []ring.ID{at(b)} })
	req := write{
		Key: key, Request: [16]byte{byte(len(w.writes)), byte(len(w.writes) >> 8)}, Stamp: w.now,
		IfAbsent:     rapid.IntRange(0, 5).Draw(t, "ifAbsent") == 5,
		IfGeneration: rapid.SampledFrom([]michord.Generation{0, 0, old.Generation, old.Generation + 1}).Draw(t, "ifGeneration"),
	}
	switch rapid.SampledFrom([]string{"put", "put", "put", "move", "delete"}).Draw(t, "kind") {
	case "put":
		req.Put, req.TTL = &Record{Body: req.Request, Holders: holders.Draw(t, "holders")}, time.Duration(rapid.IntRange(0, 2).Draw(t, "ttl")*15)
	case "move":
		req.Move = &move{From: holders.Draw(t, "from"), To: holders.Draw(t, "to")}
	}
	m := w.owner(t, ring.KeyID(key))
	got := w.commit(t, m, command{Write: &req})

	want := outcome{Generation: old.Generation}
	switch {
	case m.arc.Frozen:
		want = outcome{Result: elsewhere}
	case req.IfAbsent && exists, req.IfGeneration != 0 && req.IfGeneration != old.Generation:
		want.Result = unmet
	case req.Put != nil:
		if got.Generation <= w.highest[key] {
			t.Fatalf("%q went from generation %d to %d", key, w.highest[key], got.Generation)
		}
		next := *req.Put
		if next.Generation = got.Generation; req.TTL > 0 {
			next.Expires = w.now + int64(req.TTL)
		}
		w.objects[key], w.highest[key] = next, got.Generation
		want = outcome{Generation: next.Generation, Expires: next.Expires, Created: !exists}
	case !exists:
		want.Result = absent
	case req.Move == nil:
		delete(w.objects, key)
	case slices.Equal(req.Move.From, old.Holders):
		old.Holders = req.Move.To
		w.objects[key] = old
	default:
		want.Result = unmet
	}
	if got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	if got.Result != elsewhere {
		w.writes = append(w.writes, decided{req, got})
	}
}

func (w *world) retry(t *rapid.T) {
	if len(w.writes) == 0 {
		t.Skip()
	}
	first := rapid.SampledFrom(w.writes).Draw(t, "write")
	m, want := w.owner(t, ring.KeyID(first.write.Key)), first.outcome
	if m.arc.Frozen {
		want = outcome{Result: elsewhere}
	} else if first.write.Stamp <= w.now-worldWindow {
		want = outcome{Result: misdated}
	}
	if got := w.commit(t, m, command{Write: &first.write}); got != want {
		t.Fatalf("the retry got %+v, want %+v", got, want)
	}
}

func (w *world) split(t *rapid.T) {
	place := anyPlace.Draw(t, "place")
	m := w.owner(t, place)
	w.commit(t, m, command{Reshape: &reshape{Revision: m.arc.Revision, Split: &split{At: place, Child: groupID(len(w.machines) + 1)}}})
}

// handOver runs an attempt, which may stop after any step.
func (w *world) handOver(t *rapid.T) {
	from := w.owner(t, anyPlace.Draw(t, "place"))
	to, a := w.owner(t, ring.Next(from.arc.Span.End)), from.arc
	attempt, step, last := uint64(len(w.steps)+1), uint64(0), rapid.SampledFrom([]uint64{99, 99, 0, 1, 2}).Draw(t, "last step")
	send := func(h handover) bool {
		h.Attempt, h.Step = attempt, step
		w.steps = append(w.steps, h)
		step++
		return h.Step < last && w.deliver(t, h, to)
	}
	if !send(handover{Begin: new(a)}) {
		return
	}
	if !a.Frozen {
		w.commit(t, from, command{Reshape: &reshape{Revision: a.Revision, Freeze: true}})
	}
	for cells := range slices.Chunk(rowsOf(t, &from.shelves, a.Span, 3), 5) {
		if !send(handover{Cells: cells}) {
			return
		}
	}
	send(handover{Extend: new(from.arc)})
}

func (w *world) deliver(t *rapid.T, h handover, to *machine) bool {
	took := w.commit(t, to, command{Handover: &h}).Result == done
	if took && h.Extend != nil {
		w.arcs = slices.DeleteFunc(w.arcs, func(m *machine) bool { return m.arc.Group == h.Extend.Group })
	}
	return took
}

func (w *world) lateStep(t *rapid.T) {
	if len(w.steps) == 0 {
		t.Skip()
	}
	h := rapid.SampledFrom(w.steps).Draw(t, "step")
	for _, to := range slices.Clone(w.arcs) {
		w.deliver(t, h, to)
	}
}

// check also sees that no key is left without its row in the index of expiries.
func (w *world) check(t *rapid.T) {
	for _, key := range worldKeys {
		m := w.owner(t, ring.KeyID(key))
		got, err := m.record(key)
		check(t, err)
		if got != nil && got.Expires != 0 {
			indexed, err := m.shelves.get(expiryRow(got.Expires, key))
			if check(t, err); indexed == nil {
				t.Fatalf("%q will never expire", key)
			}
		}
		want, exists := w.object(key)
		if live := got != nil && !got.expired(w.now); live != exists || live && !reflect.DeepEqual(*got, want) {
			t.Fatalf("%q is %+v, want %+v", key, got, want)
		}
		for _, d := range w.writes {
			if d.write.Key != key || d.write.Put == nil || m.arc.Frozen {
				continue
			}
			ruling, err := m.judge(at(1), Claim{Key: key, Body: d.write.Put.Body, Stamp: d.write.Stamp})
			check(t, err)
			named := got != nil && got.Body == d.write.Put.Body
			if named && (ruling == Needed) != (got.Holders[0] == at(1)) || !named && ruling != Unneeded {
				t.Fatalf("the ruling on %+v is %d, where %q is %+v", d, ruling, key, got)
			}
		}
	}
	for _, m := range w.arcs {
		if before := w.owner(t, m.arc.Span.Start).arc; before.Group != m.arc.Before || before.Span.End != m.arc.Span.Start {
			t.Fatalf("%+v does not follow %+v", m.arc, before)
		}
	}
}

// replay is a member that catches up: it applies a log in long batches.
func (w *world) replay(t *rapid.T, m *machine) {
	var born []*machine
	for _, c := range w.logs[m.arc.Group] {
		if mustApply(t, m, c); rapid.IntRange(0, 15).Draw(t, "flush") == 15 {
			born = append(born, bear(t, m)...)
		}
	}
	born = append(born, bear(t, m)...)
	leader := w.machines[m.arc.Group]
	if !reflect.DeepEqual(m.arc, leader.arc) {
		t.Fatalf("a follower has %+v, and its leader %+v", m.arc, leader.arc)
	}
	if got, want := rowsOf(t, &m.shelves, wholeRing, pageRows), rowsOf(t, &leader.shelves, wholeRing, pageRows); !reflect.DeepEqual(got, want) {
		t.Fatalf("in arc %s a follower has the rows\n%q, and its leader\n%q", m.arc.Span, got, want)
	}
	for _, c := range born {
		w.replay(t, c)
	}
}

func TestArcsKeepWhatAPlainMapWould(t *testing.T) {
	db := openDB(t)
	rapid.Check(t, func(t *rapid.T) {
		first := arc{Group: 1, Before: 1, Members: seats(1)}
		root := newMachine(db, first)
		w := &world{
			db: db, now: 100, arcs: []*machine{root}, machines: map[groupID]*machine{1: root}, logs: map[groupID][]command{},
			objects: map[string]Record{}, highest: map[string]michord.Generation{},
		}
		anyArc := func(t *rapid.T) *machine { return w.owner(t, anyPlace.Draw(t, "place")) }
		actions := map[string]func(*rapid.T){
			"": w.check, "retry": w.retry, "split": w.split, "hand over": w.handOver, "late step": w.lateStep,
			"wait":   func(t *rapid.T) { w.now += rapid.Int64Range(1, 12).Draw(t, "time") },
			"expire": func(t *rapid.T) { w.commit(t, anyArc(t), command{Expire: worldKeys}) },
			"abandon": func(t *rapid.T) {
				m := anyArc(t)
				w.commit(t, m, command{Reshape: &reshape{Revision: m.arc.Revision, Abandon: true}})
			},
		}
		for i := range 3 {
			actions[fmt.Sprint("write ", i)] = w.write
		}
		for range 3 {
			t.Repeat(actions)
		}
		w.replay(t, newMachine(db, first))
	})
}

func TestChangeThatDoesNotFitIsVoid(t *testing.T) {
	a := arc{Group: 1, Before: 2, Span: span(100, 200), Revision: 5, NextNumber: 4, Members: seats(2)}
	a.Members[1].Learner = true
	db := openDB(t)
	for name, r := range map[string]reshape{
		"an old revision":            {Revision: 4, Freeze: true},
		"a split outside":            {Revision: 5, Split: &split{At: at(50), Child: 3}},
		"a split at the end":         {Revision: 5, Split: &split{At: at(200), Child: 3}},
		"an annex for another group": {Revision: 5, Annex: &annex{Group: 2, Start: at(50)}},
		"an annex of its own places": {Revision: 5, Annex: &annex{Group: 1, Start: at(150)}},
		"unseating the last voter":   {Revision: 5, Unseat: 1},
		"demoting a voter":           {Revision: 5, Seat: &member{Number: 1, Peer: a.Members[0].Peer, Learner: true}},
		"a number used before":       {Revision: 5, Seat: &member{Number: 3, Learner: true}},
	} {
		m := newMachine(db, a)
		if o := mustApply(t, m, command{Reshape: &r}); o.Result != unmet || !reflect.DeepEqual(m.arc, a) {
			t.Errorf("%s: got %+v, and the arc %+v", name, o, m.arc)
		}
	}
}

// The record would pass for an inline one with an empty body.
func TestMoveToNoHolderIsRefused(t *testing.T) {
	m, holders := newMachine(openDB(t), arc{}), []ring.ID{at(1)}
	mustApply(t, m, command{Write: &write{Key: "k", Stamp: 1, Put: &Record{Holders: holders}}})
	if o := mustApply(t, m, command{Write: &write{Key: "k", Stamp: 2, Move: &move{From: holders}}}); o.Result != unmet {
		t.Errorf("got %+v", o)
	}
}

func TestBodyIsKeptUntilItsPutCannotBeApplied(t *testing.T) {
	m := newMachine(openDB(t), arc{})
	late := write{Key: "k", Request: [16]byte{1}, Stamp: 10, Put: &Record{Body: [16]byte{1}, Holders: []ring.ID{at(1)}}}
	for horizon, want := range []Ruling{9: Undecided, 10: Unneeded} {
		mustApply(t, m, command{Horizon: int64(horizon)})
		got, err := m.judge(at(1), Claim{Key: "k", Body: late.Request, Stamp: late.Stamp})
		if check(t, err); got != want {
			t.Errorf("at the horizon %d the ruling is %d, want %d", horizon, got, want)
		}
	}
	if o := mustApply(t, m, command{Write: &late}); o.Result != misdated {
		t.Errorf("after its body was given up, the put got %+v", o)
	}
}
