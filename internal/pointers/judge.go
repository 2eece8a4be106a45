package pointers

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/ring"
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

// Ruling is an arc's linearizable answer to a claim.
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
	rulings := make([]Ruling, len(req.Claims))
	// The horizon moves only with the log, which may be idle.
	ripe := false
	look := func(now int64) (_ []string, err error) {
		horizon := r.horizonAt(time.Unix(0, now))
		for i, c := range req.Claims {
			if rulings[i], err = r.judge(req.Holder, c); err != nil {
				return nil, err
			}
			ripe = ripe || (rulings[i] == Undecided || rulings[i] == MovedOff) && c.Stamp <= horizon
		}
		return nil, nil
	}
	if err := r.read(ctx, place, look); err != nil || !ripe {
		return rulings, err
	}
	if _, err := r.propose(ctx, command{}); err != nil {
		return nil, err
	}
	return rulings, r.read(ctx, place, look)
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
