package placer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A rank call asks a node which holders it would choose, for a preference that
// is relative to it.
var rankCall = wire.Call[rankRequest, []candidate]{Name: "placer.rank"}

type rankRequest struct {
	Entry pointers.Entry `cbor:"1,keyasint"`
	// Keeping are the holders that count as copies.
	Keeping []ring.ID `cbor:"2,keyasint,omitempty"`
}

// health is what a holder is worth to its objects.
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
	// unaudited means that an audit was due, and some holder did not answer.
	unaudited bool
}

// fate is how a job ended.
type fate uint8

const (
	repaired fate = iota
	// wanting means that no other node could hold a copy, and cramped that none
	// that could has room.
	wanting
	cramped
	// stranded means that a copy cannot get off a node that is leaving.
	stranded
	// unreadable means that no holder can give the body.
	unreadable
	failed

	fates
)

// repair makes the missing copies, and then changes the pointer to name them.
func (p *Placer) repair(ctx context.Context, j job) fate {
	r := j.entry.Record
	var keeping, sources []ring.Member
	restamped := time.Now()
	stamp := p.cfg.Pointers.Stamp()
	for _, m := range j.holders {
		if !m.Lost && !slices.Contains(j.lacking, m.Peer.ID) {
			sources = append(sources, m)
		}
	}
	if len(sources) == 0 {
		return unreadable
	}
	for _, m := range j.holders {
		switch h := p.healthOf(m); {
		case h == serving && slices.Contains(j.lacking, m.Peer.ID):
			if p.cfg.Objects.Copy(ctx, m.Peer, p.order(j.entry, sources, stamp)) == nil {
				keeping = append(keeping, m)
			}
		case h == serving || h == absent:
			keeping = append(keeping, m)
		}
	}
	if len(keeping) == r.Copies && p.huddled(r, keeping) {
		keeping = keeping[:len(keeping)-1]
	}

	added, result := p.replenish(ctx, j.entry, keeping, sources, stamp)
	holders := append(memberIDs(keeping), ids(added)...)
	// A holder that could not be replaced stays named, unless it is no use, or it
	// is leaving a ring that has nowhere else for the copy.
	alive := len(added) > 0 || !j.unaudited && slices.ContainsFunc(keeping, inService)
	for _, m := range j.holders {
		h, id := p.healthOf(m), m.Peer.ID
		excused := alive && (h == leaving && result == wanting || slices.Contains(j.lacking, id))
		if len(holders) < r.Copies && !slices.Contains(holders, id) && h != gone && !excused {
			if holders = append(holders, id); h == leaving && result != failed {
				result = stranded
			}
		}
	}
	if len(added) == 0 && len(holders) == len(r.Holders) {
		return result
	}

	if time.Since(restamped) > restampEvery {
		stamp = p.cfg.Pointers.Stamp()
		for _, c := range added {
			if p.cfg.Objects.Restamp(ctx, c.Node.Peer, r.Body, stamp) != nil {
				return failed
			}
		}
	}
	if err := p.cfg.Pointers.Move(ctx, j.entry, holders, stamp); err != nil {
		return failed // if the key has changed, the next survey finds nothing to do
	}
	return result
}

// replenish adds copies to those on keeping, where the publisher would have.
func (p *Placer) replenish(ctx context.Context, e pointers.Entry, keeping, sources []ring.Member, stamp int64) (added []choice, result fate) {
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
	var kept []string
	for _, m := range keeping {
		kept = append(kept, m.Metrics.Profile.Zone)
	}
	result = wanting
	for k := newPicker(candidates, n.prefer, missing); len(added) < missing; {
		c, ok := k.next(append(zones(added), kept...))
		if !ok {
			return added, result
		}
		p.recent.add(c.Node, e.Record.Size)
		switch err := p.cfg.Objects.Copy(ctx, c.Node.Peer, p.order(e, sources, stamp)); {
		case err == nil:
			added = append(added, c)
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
		Header: objects.Header{ID: r.Body, Key: e.Key, Size: r.Size, SHA256: r.SHA256, ContentType: r.ContentType, Stamp: stamp, Published: true},
		TTL:    r.TTL(p.cfg.Wall()),
		From:   p.sources(from, true),
	}
}

func memberIDs(members []ring.Member) (list []ring.ID) {
	for _, m := range members {
		list = append(list, m.Peer.ID)
	}
	return list
}
