package pointers

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

const judgeCall = arcCall[judgeRequest, []Ruling]("pointers.judge")

// maxClaims bounds the claims in one call.
const maxClaims = 512

// Claim is a holder's reason to keep a body.
type Claim struct {
	Key  string   `cbor:"1,keyasint"`
	Body [16]byte `cbor:"2,keyasint"`
	// Stamp is that of the latest write that might name this holder.
	Stamp int64 `cbor:"3,keyasint"`
	// Published means that the body's put is known to have been committed.
	Published bool `cbor:"4,keyasint,omitempty"`
}

// Ruling is an arc's linearizable answer to a claim. From levelChecks on, a ruling
// that lets the holder go is the word of two voters, where the arc has two.
type Ruling uint8

const (
	// Undecided means that a write in flight may yet name the holder, or that
	// the arc could not be asked.
	Undecided Ruling = iota
	// Needed means that the pointer names the holder.
	Needed
	// Unneeded means that it does not, and that no write with the claim's stamp
	// can change that.
	Unneeded
	// MovedOff means that the pointer names the body but not the holder, and that
	// only a move in flight can change that.
	MovedOff

	misdirected // the key is another arc's
)

type judgeRequest struct {
	Holder ring.ID `cbor:"1,keyasint"`
	Claims []Claim `cbor:"2,keyasint"`
}

var confirmCall = wire.Call[confirmRequest, []Ruling]{Name: "pointers.confirm"}

// confirmRequest asks a member for its own rulings, once it has applied as much as
// the leader had. Unneeded, once true, stays so.
type confirmRequest struct {
	Group   groupID      `cbor:"1,keyasint"`
	Applied uint64       `cbor:"2,keyasint"`
	Ask     judgeRequest `cbor:"3,keyasint"`
}

// Judge rules on this node's claims, and answers in their order.
func (k *Keeper) Judge(ctx context.Context, claims []Claim) []Ruling {
	rulings := make([]Ruling, len(claims))
	places := make([]ring.ID, len(claims))
	// Claims with one successor are nearly always in one arc.
	batches := map[ring.ID][]int{}
	for i, c := range claims {
		places[i] = ring.KeyID(c.Key)
		for m := range k.cfg.Ring.Clockwise(places[i]) {
			batches[m.Peer.ID] = append(batches[m.Peer.ID], i)
			break
		}
	}
	for _, batch := range batches {
		for len(batch) > 0 {
			asked := batch[:min(len(batch), maxClaims)]
			req := judgeRequest{Holder: k.self}
			for _, i := range asked {
				req.Claims = append(req.Claims, claims[i])
			}
			answers, err := judgeCall.do(ctx, k, places[asked[0]], req)
			if err != nil || len(answers) != len(asked) || answers[0] == misdirected {
				break
			}
			batch = slices.Clone(batch[len(asked):])
			for j, i := range asked {
				if answers[j] == misdirected {
					batch = append(batch, i)
				} else {
					rulings[i] = answers[j]
				}
			}
		}
	}
	return rulings
}

func (r *replica) serveJudge(ctx context.Context, place ring.ID, req judgeRequest) ([]Ruling, error) {
	var rulings []Ruling
	var judged arc
	var applied uint64
	// fence is a horizon that would settle more claims, or zero.
	var fence int64
	look := func(now int64) (_ []string, err error) {
		if rulings, err = r.judgeAll(req); err != nil {
			return nil, err
		}
		judged, applied = r.arc, r.applied.Index
		// The horizon moves only with the log, which may be idle. A stamp from a clock
		// so fast that the arc refuses it is not waited for either: the horizon is taken
		// past it, and the arc's clock keeps that offset.
		wall := time.Unix(0, now)
		horizon, limit := r.horizonAt(wall), r.clock(r.arc, wall)+int64(maxAhead)
		for i, c := range req.Claims {
			if (rulings[i] == Undecided || rulings[i] == MovedOff) && c.Stamp > r.arc.Horizon && (c.Stamp <= horizon || c.Stamp > limit) {
				fence = max(fence, c.Stamp)
			}
		}
		return nil, nil
	}
	err := r.read(ctx, place, look)
	if err == nil && fence != 0 {
		if _, err = r.propose(ctx, command{Horizon: fence}); err == nil {
			err = r.read(ctx, place, look)
		}
	}
	if err != nil {
		return nil, err
	}
	if judged.Level >= levelChecks && !judged.soleVoter(r.number) {
		r.confirmRulings(ctx, judged, applied, req, rulings)
	}
	return rulings, nil
}

// judgeAll is called with r.mu held. A claim whose row is damaged stays undecided.
func (r *replica) judgeAll(req judgeRequest) (rulings []Ruling, err error) {
	rulings = make([]Ruling, len(req.Claims))
	for i, c := range req.Claims {
		if rulings[i], err = r.judge(req.Holder, c); err != nil && !r.reportDamage(err) {
			return nil, err
		}
	}
	return rulings, nil
}

// confirmRulings turns each Unneeded and MovedOff that a second voter does not share
// into Undecided.
// A copy that is dropped is gone for good, so no one member's rows may decide that.
func (r *replica) confirmRulings(ctx context.Context, a arc, applied uint64, req judgeRequest, rulings []Ruling) {
	var doubted []int
	own := slices.Clone(rulings)
	question := confirmRequest{Group: a.Group, Applied: applied, Ask: judgeRequest{Holder: req.Holder}}
	for i, ruling := range rulings {
		if ruling == Unneeded || ruling == MovedOff {
			doubted, rulings[i] = append(doubted, i), Undecided
			question.Ask.Claims = append(question.Ask.Claims, req.Claims[i])
		}
	}
	for _, m := range a.voters() {
		if len(doubted) == 0 || m.Number == r.number || r.k.lost(m.Peer.ID) {
			continue
		}
		brief, cancel := context.WithTimeout(ctx, retryAfter)
		theirs, err := confirmCall.Do(brief, r.k.cfg.Endpoint, r.k.address(m.Peer), question)
		cancel()
		if err != nil || len(theirs) != len(doubted) {
			continue
		}
		for j, i := range doubted {
			if theirs[j] == Unneeded || theirs[j] == own[i] {
				rulings[i] = own[i]
			}
		}
		return
	}
}

func (k *Keeper) serveConfirm(ctx context.Context, _ ring.ID, req confirmRequest) (rulings []Ruling, err error) {
	err = k.onceApplied(ctx, req.Group, req.Applied, func(r *replica) (err error) {
		rulings, err = r.judgeAll(req.Ask)
		return err
	})
	return rulings, err
}

func (m *machine) judge(holder ring.ID, c Claim) (Ruling, error) {
	if !m.arc.serves(ring.KeyID(c.Key)) {
		return misdirected, nil
	}
	r, err := m.record(c.Key)
	if err != nil {
		return Undecided, err
	}
	current := r != nil && r.Body == c.Body
	switch {
	case current && slices.Contains(r.Holders, holder):
		return Needed, nil
	case c.Stamp <= m.arc.Horizon:
		return Unneeded, nil
	case current:
		return MovedOff, nil
	case c.Published: // a put is applied once, so the body cannot come back
		return Unneeded, nil
	}
	receipt, err := m.shelves.get(receiptRow(c.Stamp, c.Body, c.Key))
	if receipt != nil {
		return Unneeded, nil
	}
	return Undecided, err
}
