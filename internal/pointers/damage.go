package pointers

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
)

// A member that finds one of its rows damaged withdraws: it serves nothing, sends no
// snapshot and takes no part in Raft. It keeps its rows, its log, its term and its
// vote, and asks the other members for a snapshot. That replaces only its rows, so it
// returns having forgotten nothing, and needs no leader and no majority to do so.
//
// A sole voter has nobody to ask. It goes on serving the rows that it can verify, and
// refuses each request that a damaged one might bear on, until an operator gives those
// up. So does an arc whose members are all damaged, except that it serves nothing.

// damage is what a member knows to be wrong with its rows. Its numbers are stored.
type damage uint8

const (
	sound damage = iota
	// damagedRows means that some rows cannot be read, and that the others are right.
	damagedRows
	// untrusted means that rows which can be read may be wrong too.
	untrusted
)

// repairTicks separates a withdrawn member's requests for a snapshot.
const repairTicks = 2

const (
	adviceBeyondRepair  = "restore a backup, or give up the damaged pointers with michord forget --damaged"
	problemBeyondRepair = "has damaged pointers, and no sound member to be rebuilt from: " + adviceBeyondRepair
)

// withdrawn is called by the loop, or with r.mu held.
func (r *replica) withdrawn() bool {
	return r.damage == untrusted || r.damage == damagedRows && !r.arc.soleVoter(r.number)
}

// reportDamage tells the loop of err if that is damage, and reports whether it is.
// Any goroutine may call it, and it never waits.
func (r *replica) reportDamage(err error) bool {
	if !errors.Is(err, disk.ErrDamaged) {
		return false
	}
	select {
	case r.damageFound <- err:
	default:
	}
	return true
}

// explainDamage gives a request that has met damage, or a member that has withdrawn, its
// answer: to try another member, or where there is none, the reason. It returns any other
// error as it is.
func (r *replica) explainDamage(err error) error {
	if !r.reportDamage(err) && !r.refusedForDamage(err) {
		return err
	}
	name := r.k.cfg.Ring.Name(r.k.self)
	if a, _ := r.view(); a.soleVoter(r.number) {
		return michord.ErrUnavailable.Errorf("the only copy of the pointers that this needs, on %s, is damaged: %s", name, adviceBeyondRepair)
	}
	return r.detour("its copy on " + name + " is damaged")
}

// refusedForDamage reports whether err turns a request away, with nothing proposed,
// from a member that has withdrawn.
func (r *replica) refusedForDamage(err error) bool {
	if d, ok := errors.AsType[*detour](err); !ok || d.Maybe {
		return false
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.withdrawn()
}

// checkRowsOf reads the rows that a write will, so that a sole voter can refuse it
// while it is not yet in the log.
func (r *replica) checkRowsOf(w write) error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.gone || !r.arc.serves(ring.KeyID(w.Key)) {
		return nil // the proposal finds that out
	}
	_, err := r.record(w.Key)
	if err == nil {
		_, err = r.shelves.get(receiptRow(w.Stamp, w.Request, w.Key))
	}
	return err
}

// checkStorage acts on what the database has found, at its start or since.
func (r *replica) checkStorage() error {
	for _, bucket := range r.k.cfg.DB.Damaged() {
		var err error
		switch {
		case bucket == r.log.bucket:
			err = r.rewriteLog()
		case slices.ContainsFunc(r.shelves.list, func(s shelf) bool { return s.Bucket == bucket }):
			err = r.markDamaged(damagedRows, errors.New("some of its rows fail their checksums"))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// survive takes an error that has interrupted the loop, and returns nil if the loop can
// go on. An entry that met damage cannot be applied, and may have been acknowledged
// before a restart, so a sole voter's rows can then no longer be trusted.
func (r *replica) survive(err error) error {
	if !errors.Is(err, disk.ErrDamaged) {
		return err
	}
	kind := damagedRows
	if r.arc.soleVoter(r.number) {
		kind = untrusted
	}
	return r.withdraw(kind, err)
}

// markDamaged records damage durably, since the database may come to accept its loss
// for another member that shares the bucket.
func (r *replica) markDamaged(kind damage, cause error) error {
	switch {
	case kind <= r.damage:
		return nil
	case kind == untrusted || !r.arc.soleVoter(r.number):
		return r.withdraw(kind, cause)
	}
	r.k.logDamage(r.arc, r.number, cause)
	r.locked(func() { r.damage = kind })
	r.reviewDue = true
	if err := r.settle(); err != nil {
		return err
	}
	return r.save(nil)
}

// withdraw goes back to what is on disk, as after a crash: the machine may be in the
// midst of an entry.
func (r *replica) withdraw(kind damage, cause error) error {
	heir, led := r.heir()
	r.locked(func() { r.standing = standing{gone: true} })
	if led { // its lease has just ended, so the arc need not wait for an election
		r.send(&pb.Message{Type: pb.MsgTimeoutNow.Enum(), From: new(r.number), To: new(heir), Term: new(r.term)})
	}
	value, err := r.k.cfg.DB.Get(replicaBucket, bigEndian(r.group))
	if err != nil {
		return r.k.ownRecordsError(err)
	}
	s, err := codec.Decode[saved](value)
	if err != nil {
		return r.k.ownRecordsError(err)
	}
	r.k.logDamage(s.Arc, r.number, cause)
	return r.restart(s, func(s *saved) { s.Damage = max(s.Damage, kind) })
}

func (k *Keeper) logDamage(a arc, number uint64, cause error) {
	log := k.cfg.Log.With("arc", k.cfg.Ring.Name(a.Span.End), "err", cause)
	if a.soleVoter(number) {
		log.Error("the only copy of an arc is damaged: " + adviceBeyondRepair)
	} else {
		log.Warn("this node's copy of an arc is damaged: it will not vote until it has been rebuilt from another")
	}
}

func (k *Keeper) checkOwnRecords() error {
	if damaged := k.cfg.DB.Damaged(); slices.Contains(damaged, replicaBucket) || slices.Contains(damaged, retiredBucket) {
		return k.ownRecordsError(disk.ErrDamaged)
	}
	return nil
}

// ownRecordsError describes damage to the list of this node's members. Without that
// list it cannot know what it has promised, or which rows are whose.
func (k *Keeper) ownRecordsError(err error) error {
	return fmt.Errorf("cannot read the list of this node's arcs in %s (%w): if other nodes keep its arcs, empty the directory, "+
		"run michord forget on it, and start it with --join; otherwise restore a backup", filepath.Join(k.cfg.DB.Dir(), "michord.db"), err)
}

// askForRepair has a withdrawn member ask for a snapshot: of each member in turn, and
// of whoever has written to it lately, in case the members have changed.
func (r *replica) askForRepair() {
	if !r.withdrawn() || r.ticks%repairTicks != 0 || r.arc.soleVoter(r.number) || r.k.isFilling(r.group) {
		return
	}
	var sources []uint64
	for _, m := range r.arc.voters() {
		sources = append(sources, m.Number)
	}
	sources = slices.AppendSeq(sources, maps.Keys(r.contacts))
	slices.Sort(sources)
	sources = slices.DeleteFunc(slices.Compact(sources), func(number uint64) bool { return number == r.number })
	number := sources[r.ticks/repairTicks%len(sources)]
	if peer, ok := r.peer(number); ok {
		letterNotice.Send(r.k.cfg.Endpoint, peer, letter{Kind: letterLacking, Group: r.group, From: r.number, To: number})
	}
}

// replayOnto brings a snapshot that is older than this member's state up to that, from
// the member's own log. A member must never go back to an older membership, and its
// sender may be unable to learn of the last commits without it.
func (r *replica) replayOnto(s *saved, b *disk.Batch) error {
	if s.Applied.Index >= r.applied.Index {
		return nil
	}
	entries, err := r.log.Entries(s.Applied.Index+1, r.applied.Index+1, noLimit)
	if err != nil {
		return fmt.Errorf("the snapshot is too old: %w", err)
	}
	// The snapshot's last rows must be readable, and stay in the trash until it is installed.
	fresh := shelf{wholeRing, s.Shelves[0].Bucket}
	throwAway(b, fresh)
	if err := r.k.cfg.DB.Write(b); err != nil {
		return err
	}
	*b = disk.Batch{}
	retrieve(b, fresh)
	m := machine{arc: s.Arc, shelves: shelves{db: r.k.cfg.DB, list: s.Shelves}}
	for _, e := range entries {
		c, err := commandOf(e)
		if err == nil {
			_, err = m.apply(c)
		}
		if err != nil {
			return err
		}
	}
	for _, c := range m.children { // each was created when the entry was first applied
		m.shelves.discarded = append(m.shelves.discarded, c.shelves...)
	}
	m.shelves.flush(b)
	s.Applied, s.Arc, s.Shelves = r.applied, m.arc, m.shelves.list
	return nil
}

// discardDamagedRows gives up the rows that cannot be read or make no sense.
func (r *replica) discardDamagedRows() error {
	var b disk.Batch
	for _, s := range r.shelves.list {
		b.AcceptLoss(s.Bucket)
		err := r.k.cfg.DB.Salvage(s.Bucket, nil, func(key, value []byte) bool {
			c := cell{Row: row(key), Value: value}
			if c.Row.check() != nil || s.Span.Contains(c.Row.place()) && c.check() != nil {
				b.Delete(s.Bucket, []byte(c.Row))
			}
			return true
		})
		if err != nil {
			return err
		}
	}
	if err := r.write(&b); err != nil {
		return err
	}
	return r.reindexExpiries()
}

// reindexExpiries leaves one expiry row for each pointer that expires, and no other.
func (r *replica) reindexExpiries() error {
	for p := (page{next: expiryRows, more: true}); p.more; {
		var err error
		if p, err = r.shelves.scan(r.arc.Span, p.next, pointerRows.beyond(), pageRows); err != nil {
			return err
		}
		for _, c := range p.cells {
			key := c.Row.key()
			record, err := r.record(key)
			switch {
			case err != nil:
				return err
			case c.Row[:1] == expiryRows && (record == nil || record.Expires != c.Row.time()):
				r.locked(func() { r.shelves.set(c.Row, nil) })
			case c.Row[:1] == pointerRows && record.Expires != 0:
				r.locked(func() { r.shelves.set(expiryRow(record.Expires, key), []byte{1}) })
			}
		}
	}
	return nil
}
