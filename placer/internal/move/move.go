// Package move changes the holders of an object that is already published. Repair and migration
// both use it.
//
// A move has two steps: the new holders make their copies, and then the pointer is changed to
// name them. Between the steps no pointer names the new copies, and only their stamps keep them
// from being reclaimed. Package reclaim explains stamps. A move keeps its part of that contract
// by this invariant:
//
// A move is committed with stamp S only after every holder that it adds has durably recorded a
// stamp of S or later with its copy.
//
// It holds because [Move.CopyTo] passes the move's first stamp along with the copy, and because
// [Move.Commit] uses a newer stamp only if every added holder has accepted it. A holder never
// lowers the stamp of a published body, so rival moves by an old and a new leader cannot undo
// each other's protection.
//
// The holders that a move keeps need no stamp. The arc applies a move only if the pointer still
// has the generation and the holders that the mover read, so it names them before and after.
package move

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	// StampRefreshInterval is how often the copies that no pointer names yet get a new stamp,
	// while a put or a move waits for others. An arc accepts a stamp for a minute, so several
	// refreshes in a row can fail before a copy is reclaimed.
	StampRefreshInterval = 15 * time.Second
	// HolderTimeout is how long a holder has to answer a call that carries no body. It is about
	// the time that the ring takes to find a node lost.
	HolderTimeout = 5 * time.Second
)

// AdvanceStamps gives a body a later stamp on each of these holders, and returns their errors in
// order. It never lowers a stamp, so a call that timed out does no harm if it arrives late.
func AdvanceStamps(ctx context.Context, store *objects.Store, holders []ring.Node, body objects.ID, stamp int64) []error {
	ctx, cancel := context.WithTimeout(ctx, HolderTimeout)
	defer cancel()
	return tasks.Map(holders, michord.MaxCopies, func(n ring.Node) error {
		return store.AdvanceStamp(ctx, n.Peer, body, stamp)
	})
}

// Mover makes copies of published bodies.
type Mover struct {
	Objects  *objects.Store
	Pointers *pointers.Router
	// Request returns the request, without a stamp, that has a node copy an entry's body from
	// these sources.
	Request func(e pointers.Entry, sources []ring.Member) objects.CopyRequest
}

// Verify has a holder read its copy through, and replace it from the sources if it is damaged or
// missing. The pointer names that holder already, so the copy needs no stamp.
func (m *Mover) Verify(ctx context.Context, holder wire.Peer, e pointers.Entry, sources []ring.Member) error {
	return m.Objects.Copy(ctx, holder, m.Request(e, sources))
}

// Move is one change of an object's holders, in progress. It is for one goroutine. A move that
// is abandoned needs no clean-up, since the new holders reclaim their copies.
type Move struct {
	mover   *Mover
	entry   pointers.Entry
	request objects.CopyRequest // it has the move's first stamp
	began   time.Time
	added   []ring.Node
}

// Begin starts a move of an entry's body, which will be copied from the sources.
func (m *Mover) Begin(e pointers.Entry, sources []ring.Member) *Move {
	began, stamp := time.Now(), m.Pointers.Stamp(e.Key)
	request := m.Request(e, sources)
	request.Header.Stamp = stamp
	return &Move{mover: m, entry: e, request: request, began: began}
}

// Added returns the nodes that have made a copy, in order.
func (m *Move) Added() []ring.Node { return slices.Clip(m.added) }

// CopyTo has a node make a copy. While it waits, it refreshes the stamps of the earlier copies.
func (m *Move) CopyTo(ctx context.Context, n ring.Node) error {
	copied := make(chan error, 1)
	go func() { copied <- m.mover.Objects.Copy(ctx, n.Peer, m.request) }()
	for {
		select {
		case err := <-copied:
			if err == nil {
				m.added = append(m.added, n)
			}
			return err
		case <-time.After(StampRefreshInterval):
			m.RefreshStamps(ctx)
		}
	}
}

// RefreshStamps keeps the copies that have been made from being reclaimed. It ignores failures,
// which cost only work: if a copy is reclaimed all the same, Commit finds that out.
func (m *Move) RefreshStamps(ctx context.Context) {
	if len(m.added) > 0 {
		AdvanceStamps(ctx, m.mover.Objects, m.added, m.entry.Record.Body, m.mover.Pointers.Stamp(m.entry.Key))
	}
}

// Commit changes the pointer to name these holders, each of which it names already or is in
// Added. The old holders keep their copies until they reclaim them, so refs go on working.
//
// If the move's first stamp is too old for the arc to be sure to accept it, Commit first gives
// the added holders a new one, and fails unless all of them still have the body.
func (m *Move) Commit(ctx context.Context, holders []ring.ID) error {
	stamp := m.request.Header.Stamp
	if time.Since(m.began) > StampRefreshInterval {
		stamp = m.mover.Pointers.Stamp(m.entry.Key)
		if err := errors.Join(AdvanceStamps(ctx, m.mover.Objects, m.added, m.entry.Record.Body, stamp)...); err != nil {
			return err
		}
	}
	return m.mover.Pointers.Move(ctx, m.entry, holders, stamp)
}
