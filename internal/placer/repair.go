package placer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/objects"
	"github.com/michord/michord/internal/pointers"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// A rank call asks a node which holders it would choose, for a preference that
// is relative to it.
var rankCall = wire.Call[rankRequest, []candidate]{Name: "placer.rank"}

type rankRequest struct {
	Entry pointers.Entry `cbor:"1,keyasint"`
	// Keeping are the holders that count as copies.
	Keeping []ring.ID `cbor:"2,keyasint,omitempty"`
}

// health is what a holder is worth to its objects, from the most to the least.
type health uint8

const (
	serving health = iota
	// absent is lost, and still within the time that it has to return.
	absent
	// overdue is lost for longer. It stays in a pointer until it is replaced.
	overdue
	leaving
	gone
)

func (p *Placer) healthOf(m ring.Member) health {
	switch {
	case m.Gone:
		return gone
	case m.Lost && m.LostFor >= p.cfg.RepairAfter:
		return overdue
	case m.Lost:
		return absent
	case m.Leaving:
		return leaving
	}
	return serving
}

// job is an object whose copies are not all they should be.
type job struct {
	entry   pointers.Entry
	holders []ring.Member // of the entry, in order
	// lacking are the holders that an audit found to have no sound copy.
	lacking []ring.ID
}

func (j job) lacks(m ring.Member) bool { return slices.Contains(j.lacking, m.Peer.ID) }

// misplaced reports whether a holder has come back with labels that the object's
// where does not allow. A where that is not understood moves nothing.
func (j job) misplaced(m ring.Member) bool {
	w, err := parseWhere(j.entry.Record.Where)
	return err == nil && !m.Lost && !w.matches(m)
}

// worth is a holder's health for one object, to which a misplaced one is leaving.
func (p *Placer) worth(j job, m ring.Member) health {
	if j.misplaced(m) {
		return leaving
	}
	return p.healthOf(m)
}

func (p *Placer) needsRepair(j job) bool {
	r, worst := j.entry.Record, serving
	for _, m := range j.holders {
		worst = max(worst, p.worth(j, m))
	}
	return worst > absent || len(j.lacking) > 0 || len(j.holders) < r.Copies ||
		!slices.ContainsFunc(j.holders, func(m ring.Member) bool { return !m.Lost }) ||
		worst == serving && p.huddled(r, j.holders)
}

// fate is how a job ended.
type fate uint8

const (
	repaired fate = iota
	// wanting means that no other node could hold a copy, and cramped that none
	// that could has room.
	wanting
	cramped
	// stranded means that a copy cannot get off a node that is leaving, or
	// is misplaced.
	stranded
	// unreadable means that no holder can give the body.
	unreadable
	failed

	fates
)

// repair makes the missing copies, and then changes the pointer to name them.
func (p *Placer) repair(ctx context.Context, j job) fate {
	if p.confirmLabels(ctx, j) != nil {
		return failed
	}
	// A damaged copy is a source too: it may have the chunks that the others lack.
	sources := answering(j.holders)
	if !slices.ContainsFunc(sources, func(m ring.Member) bool { return !j.lacks(m) }) {
		return unreadable
	}
	var keeping []ring.Member
	var lacking []ring.ID
	for _, m := range j.holders {
		switch h := p.worth(j, m); {
		case j.lacks(m) && (h != serving || !p.vouches(ctx, m, j.entry, sources)):
			lacking = append(lacking, m.Peer.ID)
		case j.lacks(m): // it has made its copy again
			keeping = append(keeping, m)
			p.survey.countCopy(j.entry.Record.Size)
		case h <= absent:
			keeping = append(keeping, m)
		}
	}
	j.lacking = lacking

	r, avoid := j.entry.Record, ""
	if len(keeping) == r.Copies && p.huddled(r, keeping) {
		keeping, avoid = keeping[:len(keeping)-1], keeping[0].Metrics.Profile.Zone
	}
	stamped, stamp := time.Now(), p.cfg.Pointers.Stamp()
	added, result := p.replenish(ctx, p.order(j.entry, sources, stamp), j.entry, keeping, sources, avoid)
	holders, result := p.settle(ctx, j, keeping, added, sources, result)
	if len(added) == 0 && len(holders) == len(r.Holders) {
		return result
	}
	if time.Since(stamped) > restampEvery {
		stamp = p.cfg.Pointers.Stamp()
		if errors.Join(p.restampAll(ctx, added, r.Body, stamp)...) != nil {
			return failed
		}
	}
	if err := p.cfg.Pointers.Move(ctx, j.entry, holders, stamp); err != nil {
		return failed // if the key has changed, the next survey finds nothing to do
	}
	return result
}

// confirmLabels asks each holder that seems misplaced, since no copy is to be
// moved on an old report.
func (p *Placer) confirmLabels(ctx context.Context, j job) (err error) {
	for i, m := range j.holders {
		if err == nil && j.misplaced(m) {
			ctx, cancel := context.WithTimeout(ctx, holdPatience)
			j.holders[i], err = p.cfg.Ring.Probe(ctx, m.Peer)
			cancel()
		}
	}
	return err
}

// vouches has a holder read its copy through, and replace it if it is not sound.
// The pointer names that holder already, so it needs no stamp.
func (p *Placer) vouches(ctx context.Context, holder ring.Member, e pointers.Entry, sources []ring.Member) bool {
	return p.cfg.Objects.Copy(ctx, holder.Peer, p.order(e, sources, 0)) == nil
}

// settle decides whom the pointer is to name. A holder that could not be replaced
// stays, unless it has no sound copy, or is leaving a ring that has nowhere else
// for one. Even then it goes only once another has shown a sound copy.
func (p *Placer) settle(ctx context.Context, j job, keeping []ring.Member, added []choice, sources []ring.Member, replenished fate) (holders []ring.ID, result fate) {
	holders, result = append(memberIDs(keeping), ids(added)...), replenished
	witnesses := filter(keeping, inService)
	safe := sync.OnceValue(func() bool {
		return len(added) > 0 || slices.ContainsFunc(witnesses, func(m ring.Member) bool { return p.vouches(ctx, m, j.entry, sources) })
	})
	for _, m := range j.holders {
		h := p.worth(j, m)
		dispensable := j.lacks(m) || h == leaving && replenished == wanting
		if len(holders) >= j.entry.Record.Copies || slices.Contains(holders, m.Peer.ID) || h == gone || dispensable && safe() {
			continue
		}
		switch holders = append(holders, m.Peer.ID); {
		case j.lacks(m) || dispensable && len(witnesses) > 0:
			result = failed
		case h == leaving:
			result = max(result, stranded)
		}
	}
	return holders, result
}

// replenish adds copies to those on keeping, where the publisher would have, and
// not in the zone to avoid if there is one.
func (p *Placer) replenish(ctx context.Context, order objects.Order, e pointers.Entry, keeping, sources []ring.Member, avoid string) (added []choice, result fate) {
	missing := e.Record.Copies - len(keeping)
	if missing <= 0 {
		return nil, repaired
	}
	n := p.needFor(e, keeping)
	candidates, err := p.rankAsOrigin(ctx, e, n, sources)
	switch {
	case errors.Is(err, errNobodyElse):
		return nil, wanting
	case errors.Is(err, michord.ErrNoRoom) || errors.Is(err, michord.ErrTooLarge):
		return nil, cramped
	case err != nil:
		return nil, failed
	}
	if avoid != "" {
		candidates = filter(candidates, func(c candidate) bool { return c.zone() != avoid })
	}
	// A copy that is reclaimed all the same fails the restamp before the move.
	keepAdded := func() { p.restampAll(ctx, added, e.Record.Body, p.cfg.Pointers.Stamp()) }
	result = wanting
	for k, began := p.pickerFor(n, candidates), time.Now(); len(added) < missing; {
		c, ok := k.next(append(chosenNodes(added), nodesOf(keeping)...))
		if !ok {
			return added, result
		}
		if time.Since(began) > restampEvery {
			keepAdded()
		}
		p.recent.add(c.Node, e.Record.Size)
		switch err := p.copyKeeping(ctx, c, order, keepAdded); {
		case err == nil:
			added = append(added, c)
			p.survey.countCopy(e.Record.Size)
		case errors.Is(err, objects.ErrNoSource):
			return added, failed
		case errors.Is(err, michord.ErrNoRoom) || errors.Is(err, michord.ErrTooLarge):
			result = max(result, cramped)
		default:
			result = failed
		}
	}
	return added, repaired
}

// oneZone reports whether copies that should be spread over zones are all in one.
func oneZone(r pointers.Record, holders []ring.Member) bool {
	zone := holders[0].Metrics.Profile.Zone
	return len(holders) > 1 && zone != "" && r.Prefer != michord.PreferSuccessor &&
		!slices.ContainsFunc(holders, func(m ring.Member) bool { return m.Metrics.Profile.Zone != zone })
}

// huddled reports whether one zone has all the copies, and need not.
func (p *Placer) huddled(r pointers.Record, holders []ring.Member) bool {
	if !oneZone(r, holders) {
		return false
	}
	n := p.needFor(pointers.Entry{Record: r}, holders)
	for m := range p.cfg.Ring.Clockwise(p.self) {
		if m.Metrics.Profile.Zone != holders[0].Metrics.Profile.Zone && n.eligible(m) {
			return true
		}
	}
	return false
}

func (p *Placer) needFor(e pointers.Entry, keeping []ring.Member) need {
	r := e.Record
	n := need{key: e.Key, copies: r.Copies, size: r.Size, ttl: r.TTL(p.cfg.Wall()), have: keeping}
	var err error
	// The preference may be a later version's, or name a function of another program.
	if n.prefer, err = parsePreference(r.Prefer); err != nil {
		n.prefer = autoPreference
	}
	if n.where, err = parseWhere(r.Where); err != nil {
		n.where = where{{label: "name"}, {label: "name", value: "-"}} // what is not understood matches nobody
	}
	return n
}

// rankAsOrigin ranks from the node that took the put, or else from a holder,
// which the preference put close to it.
func (p *Placer) rankAsOrigin(ctx context.Context, e pointers.Entry, n need, sources []ring.Member) ([]candidate, error) {
	mine, err := p.ranked(ctx, p.withoutScorers(n))
	if err != nil || !n.prefer.relative() {
		return mine, err
	}
	if origin, known := p.cfg.Ring.Member(e.Record.Origin); known && !origin.Lost {
		sources = []ring.Member{origin}
	}
	ctx, cancel := context.WithTimeout(ctx, holdPatience)
	defer cancel()
	if theirs, err := rankCall.Do(ctx, p.cfg.Endpoint, sources[0].Peer, rankRequest{e, memberIDs(n.have)}); err == nil {
		return theirs, nil
	}
	return mine, nil
}

func (p *Placer) serveRank(ctx context.Context, _ ring.ID, req rankRequest) ([]candidate, error) {
	keeping := make([]ring.Member, len(req.Keeping))
	for i, id := range req.Keeping {
		keeping[i], _ = p.cfg.Ring.Member(id)
		keeping[i].Peer.ID = id
	}
	return p.ranked(ctx, p.withoutScorers(p.needFor(req.Entry, keeping)))
}

// withoutScorers falls back to auto where this node lacks a scoring function.
func (p *Placer) withoutScorers(n need) need {
	if slices.ContainsFunc(n.prefer.terms, func(t term) bool { return t.measure == byScorer && p.cfg.Scorers[t.name] == nil }) {
		n.prefer = autoPreference
	}
	return n
}

func (p *Placer) order(e pointers.Entry, from []ring.Member, stamp int64) objects.Order {
	r := e.Record
	return objects.Order{
		Header: objects.Header{ID: r.Body, Key: e.Key, Size: r.Size, SHA256: r.SHA256, ContentType: r.ContentType, Stamp: stamp, Published: true, Follows: follows(r.Prefer)},
		TTL:    r.TTL(p.cfg.Wall()),
		From:   p.sources(from, reading{byLoad: true}),
	}
}

func nodesOf(members []ring.Member) (list []ring.Node) {
	for _, m := range members {
		list = append(list, m.Node)
	}
	return list
}

func memberIDs(members []ring.Member) (list []ring.ID) {
	for _, m := range members {
		list = append(list, m.Peer.ID)
	}
	return list
}
