package pointers

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// A replica that finds one of its rows damaged is quarantined: it serves nothing, sends no
// snapshot and takes no part in Raft. It keeps its log, its term and its vote, and asks the
// other members for a snapshot. The snapshot replaces only its rows. So it returns without
// having forgotten anything that Raft relies on, and needs neither a leader nor a quorum to
// do so.
//
// A sole voter has no member to ask. It goes on serving the rows that it can verify, and
// refuses each request that a damaged row might affect, until an operator gives those rows up.
// An arc whose members are all damaged waits for the same decision, and serves nothing.

// repairTicks separates a quarantined replica's requests for a snapshot.
const repairTicks = 2

// quarantined reports whether damage keeps the replica out of service. The caller is the loop,
// or holds r.mu.
func (r *replica) quarantined() bool {
	return r.health.damage == raftlog.UntrustedRows || r.health.damage == raftlog.UnreadableRows && !r.machine.Arc.SoleVoter(r.number)
}

// reportDamage reports whether err is damage, and if so tells the loop of it. Any goroutine
// may call it, and it never blocks.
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

// explainDamage returns the answer to a request that has met damage or a quarantined replica.
// That is a redirect to the other members or, if there are none, the reason. It returns any
// other error as it is.
func (r *replica) explainDamage(err error) error {
	if !r.reportDamage(err) && !r.refusedForDamage(err) {
		return err
	}
	name := r.host.cfg.Ring.Name(r.host.self)
	if a, _ := r.current(); a.SoleVoter(r.number) {
		return michord.ErrUnavailable.Errorf("the only copy of the pointers that this needs, on %s, is damaged: %s", name, plan.AdviceBeyondRepair)
	}
	return r.notLeader("its copy on " + name + " is damaged")
}

// refusedForDamage reports whether err is a quarantined replica's refusal of a request, of
// which nothing was proposed.
func (r *replica) refusedForDamage(err error) bool {
	if redirect, ok := errors.AsType[*notLeaderError](err); !ok || redirect.MayBeApplied {
		return false
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.quarantined()
}

// checkRowsOf reads the rows that applying a write will read, so that a sole voter can refuse
// the write before it is in the log.
func (r *replica) checkRowsOf(w state.Write) error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.role.unavailable || !r.machine.Arc.Serves(ring.KeyID(w.Key)) {
		return nil // The proposal then reports that.
	}
	_, err := r.machine.Record(w.Key)
	if err == nil {
		_, err = r.machine.Rows.Get(state.ReceiptRow(w.Stamp, w.Request, w.Key))
	}
	return err
}

// checkStorage acts on the damage that the database has found, at its start or since.
func (r *replica) checkStorage() error {
	for _, bucket := range r.host.cfg.DB.Damaged() {
		var err error
		switch {
		case bucket == r.log.Bucket:
			err = r.rewriteLog()
		case slices.ContainsFunc(r.machine.Rows.Segments, func(s state.Segment) bool { return s.Bucket == bucket }):
			err = r.markDamaged(raftlog.UnreadableRows, errors.New("some of its rows fail their checksums"))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// handleLoopError returns nil if the loop can go on after an error, which is so only for
// damage. An entry that met damage cannot be applied, and may have been acknowledged before a
// restart. So a sole voter's rows can then no longer be trusted.
func (r *replica) handleLoopError(err error) error {
	if !errors.Is(err, disk.ErrDamaged) {
		return err
	}
	level := raftlog.UnreadableRows
	if r.machine.Arc.SoleVoter(r.number) {
		level = raftlog.UntrustedRows
	}
	return r.quarantine(level, err)
}

// markDamaged records damage in the replica's own saved state. The database's record is not
// enough, since another replica that shares the bucket may clear it.
func (r *replica) markDamaged(level raftlog.DamageLevel, cause error) error {
	switch {
	case level <= r.health.damage:
		return nil
	case level == raftlog.UntrustedRows || !r.machine.Arc.SoleVoter(r.number):
		return r.quarantine(level, cause)
	}
	r.host.logDamage(r.machine.Arc, r.number, cause)
	r.locked(func() { r.health.damage = level })
	r.reconciler.due = true
	if err := r.processReady(); err != nil {
		return err
	}
	return r.save(nil)
}

// quarantine takes the replica out of service. It reloads what is on disk, as after a crash,
// because the machine may be in the middle of an entry.
func (r *replica) quarantine(level raftlog.DamageLevel, cause error) error {
	target, led := r.transferTarget()
	r.locked(func() { r.role = roleState{unavailable: true} })
	if led { // Its lease has just ended, so another member may take over at once.
		r.send(&pb.Message{Type: pb.MsgTimeoutNow.Enum(), From: new(r.number), To: new(target), Term: new(r.term)})
	}
	value, err := r.host.cfg.DB.Get(raftlog.ReplicaBucket, raftlog.BigEndian(r.group))
	if err != nil {
		return r.host.ownRecordsError(err)
	}
	s, err := codec.Decode[raftlog.Saved](value)
	if err != nil {
		return r.host.ownRecordsError(err)
	}
	r.host.logDamage(s.Arc, r.number, cause)
	return r.restart(s, func(s *raftlog.Saved) { s.Damage = max(s.Damage, level) })
}

func (h *Host) logDamage(a state.Arc, number uint64, cause error) {
	log := h.cfg.Log.With("arc", h.cfg.Ring.Name(a.Span.End), "err", cause)
	if a.SoleVoter(number) {
		log.Error("the only copy of an arc is damaged: " + plan.AdviceBeyondRepair)
	} else {
		log.Warn("this node's copy of an arc is damaged: it will not vote until it has been rebuilt from another")
	}
}

func (h *Host) checkOwnRecords() error {
	if damaged := h.cfg.DB.Damaged(); slices.Contains(damaged, raftlog.ReplicaBucket) || slices.Contains(damaged, raftlog.RetiredBucket) {
		return h.ownRecordsError(disk.ErrDamaged)
	}
	return nil
}

// ownRecordsError describes damage to the list of this node's members. Without that
// list it cannot know what it has promised, or which rows are whose.
func (h *Host) ownRecordsError(err error) error {
	return fmt.Errorf("cannot read the list of this node's arcs in %s (%w): if other nodes keep its arcs, empty the directory, "+
		"run michord forget on it, and start it with --join; otherwise restore a backup", filepath.Join(h.cfg.DB.Dir(), "michord.db"), err)
}

// requestRepairSnapshot has a quarantined replica ask for a snapshot. It asks each member in
// turn, and also any node that has sent it a message, in case the members have changed.
func (r *replica) requestRepairSnapshot() {
	if !r.quarantined() || r.ticks%repairTicks != 0 || r.machine.Arc.SoleVoter(r.number) || r.host.replicas.isReceiving(r.group) {
		return
	}
	var sources []uint64
	for _, m := range r.machine.Arc.Voters() {
		sources = append(sources, m.Number)
	}
	sources = slices.AppendSeq(sources, maps.Keys(r.peers))
	slices.Sort(sources)
	sources = slices.DeleteFunc(slices.Compact(sources), func(number uint64) bool { return number == r.number })
	number := sources[r.ticks/repairTicks%len(sources)]
	if peer, ok := r.addressOf(number); ok {
		envelopeNotice.Send(r.host.cfg.Endpoint, peer, raftEnvelope{Kind: envelopeNeedSnapshot, Group: r.group, From: r.number, To: number})
	}
}

// replayOnto applies this replica's own log to a snapshot that is older than the replica's
// state. A member must never go back to an older membership. Nor can it wait for a newer
// snapshot, since the sender may be unable to learn of the last commits without it.
func (r *replica) replayOnto(s *raftlog.Saved, b *disk.Batch) error {
	if s.Applied.Index >= r.applied.Index {
		return nil
	}
	entries, err := r.log.Entries(s.Applied.Index+1, r.applied.Index+1, raftlog.NoLimit)
	if err != nil {
		return fmt.Errorf("the snapshot is too old: %w", err)
	}
	// The snapshot's last rows must be readable, and stay in the trash until it is installed.
	fresh := state.Segment{Span: state.WholeRing, Bucket: s.Segments[0].Bucket}
	state.AddToTrash(b, fresh)
	if err := r.host.cfg.DB.Write(b); err != nil {
		return err
	}
	*b = disk.Batch{}
	state.RemoveFromTrash(b, fresh)
	m := state.Machine{Arc: s.Arc, Rows: state.RowStore{DB: r.host.cfg.DB, Segments: s.Segments}}
	for _, e := range entries {
		c, err := state.DecodeCommand(e)
		if err == nil {
			_, err = m.Apply(c)
		}
		if err != nil {
			return err
		}
	}
	for _, c := range m.Children { // Each child was created when the entry was first applied.
		m.Rows.Discarded = append(m.Rows.Discarded, c.Segments...)
	}
	m.Rows.Flush(b)
	s.Applied, s.Arc, s.Segments = r.applied, m.Arc, m.Rows.Segments
	return nil
}

// discardDamagedRows gives up the rows that cannot be read or make no sense.
func (r *replica) discardDamagedRows() error {
	var b disk.Batch
	for _, s := range r.machine.Rows.Segments {
		b.AcceptLoss(s.Bucket)
		err := r.host.cfg.DB.ScanUndamaged(s.Bucket, nil, func(key, value []byte) bool {
			row := state.Row{Key: state.RowKey(key), Value: value}
			if row.Key.Check() != nil || s.Span.Contains(row.Key.RingID()) && row.Check() != nil {
				b.Delete(s.Bucket, []byte(row.Key))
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
	for p := (state.RowPage{Next: state.ExpiryRows, More: true}); p.More; {
		var err error
		if p, err = r.machine.Rows.Scan(r.machine.Arc.Span, p.Next, state.PointerRows.PrefixEnd(), state.PageRows); err != nil {
			return err
		}
		for _, row := range p.Rows {
			key := row.Key.ObjectKey()
			record, err := r.machine.Record(key)
			switch {
			case err != nil:
				return err
			case row.Key[:1] == state.ExpiryRows && (record == nil || record.Expires != row.Key.Time()):
				r.locked(func() { r.machine.Rows.Set(row.Key, nil) })
			case row.Key[:1] == state.PointerRows && record.Expires != 0:
				r.locked(func() { r.machine.Rows.Set(state.ExpiryRow(record.Expires, key), []byte{1}) })
			}
		}
	}
	return nil
}
