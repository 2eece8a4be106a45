package state_test

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/ring"
)

// world is a ring of arcs, each with one machine, beside a plain map of what
// they should hold. Time is in small numbers.
type world struct {
	db   *disk.DB
	now  int64
	arcs []*state.Machine // those that are not dissolved
	// machines and logs are those of every group that there has been.
	machines map[state.GroupID]*state.Machine
	logs     map[state.GroupID][]state.Command

	objects map[string]state.Record
	highest map[string]michord.Generation
	writes  []decided
	// steps are those of every hand-over, any of which may arrive again.
	steps []state.HandoverStep
}

type decided struct {
	write   state.Write
	outcome state.Outcome
}

const worldWindow = 20

var (
	worldKeys = []string{"a", "b", "c", "d", "e", "f"}
	anyKey    = rapid.SampledFrom(worldKeys)
	anyID     = rapid.Map(rapid.ByteRange(0, 7), func(b byte) ring.ID { return statetest.IDAt(32 * b) })
)

func (w *world) owner(t *rapid.T, id ring.ID) *state.Machine {
	var owners []*state.Machine
	for _, m := range w.arcs {
		if m.Arc.Span.Contains(id) {
			owners = append(owners, m)
		}
	}
	if len(owners) != 1 {
		t.Fatalf("%d arcs hold %s", len(owners), id.Short())
	}
	return owners[0]
}

// commit flushes when a replica must: after a change of shape.
func (w *world) commit(t *rapid.T, m *state.Machine, c state.Command) state.Outcome {
	c.Now, c.Horizon = w.now, w.now-worldWindow
	w.logs[m.Arc.Group] = append(w.logs[m.Arc.Group], c)
	revision := m.Arc.Revision
	o := statetest.MustApply(t, m, c)
	if m.Arc.Revision != revision {
		for _, born := range takeChildren(t, m) {
			w.arcs, w.machines[born.Arc.Group] = append(w.arcs, born), born
		}
	}
	return o
}

// takeChildren flushes m, and returns the arcs that have split off.
func takeChildren(t statetest.Fataler, m *state.Machine) (born []*state.Machine) {
	statetest.FlushRows(t, &m.Rows)
	for _, c := range m.Children {
		born = append(born, &state.Machine{Arc: c.Arc, Rows: state.RowStore{DB: m.Rows.DB, Segments: c.Segments}})
	}
	m.Children = nil
	return born
}

func (w *world) object(key string) (state.Record, bool) {
	r, found := w.objects[key]
	if !found || r.Expires != 0 && r.Expires <= w.now {
		return state.Record{}, false
	}
	return r, true
}

func (w *world) write(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	old, exists := w.object(key)
	holders := rapid.Map(rapid.ByteRange(1, 2), func(b byte) []ring.ID { return []ring.ID{statetest.IDAt(b)} })
	req := state.Write{
		Key: key, Request: [16]byte{byte(len(w.writes)), byte(len(w.writes) >> 8)}, Stamp: w.now,
		IfAbsent:     rapid.IntRange(0, 5).Draw(t, "ifAbsent") == 5,
		IfGeneration: rapid.SampledFrom([]michord.Generation{0, 0, old.Generation, old.Generation + 1}).Draw(t, "ifGeneration"),
	}
	switch rapid.SampledFrom([]string{"put", "put", "put", "move", "delete"}).Draw(t, "kind") {
	case "put":
		req.Put, req.TTL = &state.Record{Body: req.Request, Holders: holders.Draw(t, "holders")}, time.Duration(rapid.IntRange(0, 2).Draw(t, "ttl")*15)
	case "move":
		req.Move = &state.Move{From: holders.Draw(t, "from"), To: holders.Draw(t, "to")}
	}
	m := w.owner(t, ring.KeyID(key))
	got := w.commit(t, m, state.Command{Write: &req})

	want := state.Outcome{Generation: old.Generation}
	switch {
	case m.Arc.Frozen:
		want = state.Outcome{Result: state.ResultWrongArc}
	case req.IfAbsent && exists, req.IfGeneration != 0 && req.IfGeneration != old.Generation:
		want.Result = state.ResultConditionFailed
	case req.Put != nil:
		if got.Generation <= w.highest[key] {
			t.Fatalf("%q went from generation %d to %d", key, w.highest[key], got.Generation)
		}
		next := *req.Put
		if next.Generation = got.Generation; req.TTL > 0 {
			next.Expires = w.now + int64(req.TTL)
		}
		w.objects[key], w.highest[key] = next, got.Generation
		want = state.Outcome{Generation: next.Generation, Expires: next.Expires, Created: !exists}
	case !exists:
		want.Result = state.ResultNotFound
	case req.Move == nil:
		delete(w.objects, key)
	case slices.Equal(req.Move.From, old.Holders):
		old.Holders = req.Move.To
		w.objects[key] = old
	default:
		want.Result = state.ResultConditionFailed
	}
	if got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	if got.Result != state.ResultWrongArc {
		w.writes = append(w.writes, decided{req, got})
	}
}

func (w *world) retry(t *rapid.T) {
	if len(w.writes) == 0 {
		t.Skip()
	}
	first := rapid.SampledFrom(w.writes).Draw(t, "write")
	m, want := w.owner(t, ring.KeyID(first.write.Key)), first.outcome
	if m.Arc.Frozen {
		want = state.Outcome{Result: state.ResultWrongArc}
	} else if first.write.Stamp <= w.now-worldWindow {
		want = state.Outcome{Result: state.ResultBadStamp}
	}
	if got := w.commit(t, m, state.Command{Write: &first.write}); got != want {
		t.Fatalf("the retry got %+v, want %+v", got, want)
	}
}

func (w *world) split(t *rapid.T) {
	id := anyID.Draw(t, "id")
	m := w.owner(t, id)
	w.commit(t, m, state.Command{ArcChange: &state.ArcChange{Revision: m.Arc.Revision, Split: &state.Split{At: id, Child: state.GroupID(len(w.machines) + 1)}}})
}

// HandOver runs an attempt, which may stop after any step.
func (w *world) handOver(t *rapid.T) {
	from := w.owner(t, anyID.Draw(t, "id"))
	to, a := w.owner(t, ring.Next(from.Arc.Span.End)), from.Arc
	attempt, step, last := uint64(len(w.steps)+1), uint64(0), rapid.SampledFrom([]uint64{99, 99, 0, 1, 2}).Draw(t, "last step")
	send := func(h state.HandoverStep) bool {
		h.Attempt, h.Number = attempt, step
		w.steps = append(w.steps, h)
		step++
		return h.Number < last && w.deliver(t, h, to)
	}
	if !send(state.HandoverStep{Begin: new(a)}) {
		return
	}
	if !a.Frozen {
		w.commit(t, from, state.Command{ArcChange: &state.ArcChange{Revision: a.Revision, Freeze: true}})
	}
	for rows := range slices.Chunk(statetest.RowsOf(t, &from.Rows, a.Span, 3), 5) {
		if !send(state.HandoverStep{Rows: rows}) {
			return
		}
	}
	send(state.HandoverStep{Finish: new(from.Arc)})
}

func (w *world) deliver(t *rapid.T, h state.HandoverStep, to *state.Machine) bool {
	took := w.commit(t, to, state.Command{Handover: &h}).Result == state.ResultOK
	if took && h.Finish != nil {
		w.arcs = slices.DeleteFunc(w.arcs, func(m *state.Machine) bool { return m.Arc.Group == h.Finish.Group })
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
		got, err := m.Record(key)
		statetest.NoError(t, err)
		if got != nil && got.Expires != 0 {
			indexed, err := m.Rows.Get(state.ExpiryRow(got.Expires, key))
			if statetest.NoError(t, err); indexed == nil {
				t.Fatalf("%q will never expire", key)
			}
		}
		want, exists := w.object(key)
		if live := got != nil && !got.Expired(w.now); live != exists || live && !reflect.DeepEqual(*got, want) {
			t.Fatalf("%q is %+v, want %+v", key, got, want)
		}
		for _, d := range w.writes {
			if d.write.Key != key || d.write.Put == nil || m.Arc.Frozen {
				continue
			}
			answer, err := m.CheckReference(statetest.IDAt(1), state.Reference{Key: key, Body: d.write.Put.Body, Stamp: d.write.Stamp})
			statetest.NoError(t, err)
			named := got != nil && got.Body == d.write.Put.Body
			if named && (answer == state.Referenced) != (got.Holders[0] == statetest.IDAt(1)) || !named && answer != state.Unreferenced {
				t.Fatalf("the answer on %+v is %d, where %q is %+v", d, answer, key, got)
			}
		}
	}
	for _, m := range w.arcs {
		if before := w.owner(t, m.Arc.Span.Start).Arc; before.Group != m.Arc.Previous || before.Span.End != m.Arc.Span.Start {
			t.Fatalf("%+v does not follow %+v", m.Arc, before)
		}
	}
}

// replay is a member that catches up: it applies a log in long batches.
func (w *world) replay(t *rapid.T, m *state.Machine) {
	var born []*state.Machine
	for _, c := range w.logs[m.Arc.Group] {
		if statetest.MustApply(t, m, c); rapid.IntRange(0, 15).Draw(t, "flush") == 15 {
			born = append(born, takeChildren(t, m)...)
		}
	}
	born = append(born, takeChildren(t, m)...)
	leader := w.machines[m.Arc.Group]
	if !reflect.DeepEqual(m.Arc, leader.Arc) {
		t.Fatalf("a follower has %+v, and its leader %+v", m.Arc, leader.Arc)
	}
	if got, want := statetest.RowsOf(t, &m.Rows, state.WholeRing, state.PageRows), statetest.RowsOf(t, &leader.Rows, state.WholeRing, state.PageRows); !reflect.DeepEqual(got, want) {
		t.Fatalf("in arc %s a follower has the rows\n%q, and its leader\n%q", m.Arc.Span, got, want)
	}
	for _, c := range born {
		w.replay(t, c)
	}
}

func TestArcsKeepWhatAPlainMapWould(t *testing.T) {
	db := statetest.OpenDB(t)
	rapid.Check(t, func(t *rapid.T) {
		first := state.Arc{Group: 1, Previous: 1, Members: statetest.NewVoters(1)}
		root := statetest.NewMachine(db, first)
		w := &world{
			db: db, now: 100, arcs: []*state.Machine{root}, machines: map[state.GroupID]*state.Machine{1: root}, logs: map[state.GroupID][]state.Command{},
			objects: map[string]state.Record{}, highest: map[string]michord.Generation{},
		}
		anyArc := func(t *rapid.T) *state.Machine { return w.owner(t, anyID.Draw(t, "id")) }
		actions := map[string]func(*rapid.T){
			"": w.check, "retry": w.retry, "split": w.split, "hand over": w.handOver, "late step": w.lateStep,
			"wait":   func(t *rapid.T) { w.now += rapid.Int64Range(1, 12).Draw(t, "time") },
			"expire": func(t *rapid.T) { w.commit(t, anyArc(t), state.Command{Expire: worldKeys}) },
			"abandon": func(t *rapid.T) {
				m := anyArc(t)
				w.commit(t, m, state.Command{ArcChange: &state.ArcChange{Revision: m.Arc.Revision, AbortIncoming: true}})
			},
		}
		for i := range 3 {
			actions[fmt.Sprint("write ", i)] = w.write
		}
		for range 3 {
			t.Repeat(actions)
		}
		w.replay(t, statetest.NewMachine(db, first))
	})
}

func TestChangeThatDoesNotFitIsVoid(t *testing.T) {
	a := state.Arc{Group: 1, Previous: 2, Span: statetest.NewSpan(100, 200), Revision: 5, NextNumber: 4, Members: statetest.NewVoters(2)}
	a.Members[1].Learner = true
	db := statetest.OpenDB(t)
	for name, change := range map[string]state.ArcChange{
		"an old revision":                 {Revision: 4, Freeze: true},
		"a split outside":                 {Revision: 5, Split: &state.Split{At: statetest.IDAt(50), Child: 3}},
		"a split at the end":              {Revision: 5, Split: &state.Split{At: statetest.IDAt(200), Child: 3}},
		"a relink for another group":      {Revision: 5, Relink: &state.Relink{Group: 2, Start: statetest.IDAt(50)}},
		"a relink of its own identifiers": {Revision: 5, Relink: &state.Relink{Group: 1, Start: statetest.IDAt(150)}},
		"unseating the last voter":        {Revision: 5, RemoveReplica: 1},
		"demoting a voter":                {Revision: 5, AddReplica: &state.Member{Number: 1, Peer: a.Members[0].Peer, Learner: true}},
		"a number used before":            {Revision: 5, AddReplica: &state.Member{Number: 3, Learner: true}},
	} {
		m := statetest.NewMachine(db, a)
		if o := statetest.MustApply(t, m, state.Command{ArcChange: &change}); o.Result != state.ResultConditionFailed || !reflect.DeepEqual(m.Arc, a) {
			t.Errorf("%s: got %+v, and the arc %+v", name, o, m.Arc)
		}
	}
}

// The record would pass for an inline one with an empty body.
func TestMoveToNoHolderIsRefused(t *testing.T) {
	m, holders := statetest.NewMachine(statetest.OpenDB(t), state.Arc{}), []ring.ID{statetest.IDAt(1)}
	statetest.MustApply(t, m, state.Command{Write: &state.Write{Key: "k", Stamp: 1, Put: &state.Record{Holders: holders}}})
	if o := statetest.MustApply(t, m, state.Command{Write: &state.Write{Key: "k", Stamp: 2, Move: &state.Move{From: holders}}}); o.Result != state.ResultConditionFailed {
		t.Errorf("got %+v", o)
	}
}

func TestBodyIsKeptUntilItsPutCannotBeApplied(t *testing.T) {
	m := statetest.NewMachine(statetest.OpenDB(t), state.Arc{})
	late := state.Write{Key: "k", Request: [16]byte{1}, Stamp: 10, Put: &state.Record{Body: [16]byte{1}, Holders: []ring.ID{statetest.IDAt(1)}}}
	for horizon, want := range []state.ReferenceState{9: state.Undecided, 10: state.Unreferenced} {
		statetest.MustApply(t, m, state.Command{Horizon: int64(horizon)})
		got, err := m.CheckReference(statetest.IDAt(1), state.Reference{Key: "k", Body: late.Request, Stamp: late.Stamp})
		if statetest.NoError(t, err); got != want {
			t.Errorf("at the horizon %d the answer is %d, want %d", horizon, got, want)
		}
	}
	if o := statetest.MustApply(t, m, state.Command{Write: &late}); o.Result != state.ResultBadStamp {
		t.Errorf("after its body was given up, the put got %+v", o)
	}
}
