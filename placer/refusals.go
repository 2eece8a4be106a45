package placer

import (
	"errors"
	"fmt"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

var errNobodyElse = michord.ErrUnavailable.Errorf("no other node is in service that could hold it")

// refusals are the reasons why nodes did not store a body.
type refusals struct {
	reasons          []string
	tooLarge, noRoom int
	// busy has the reasons of the nodes that were only busy or slow.
	busy []string
}

func (r *refusals) add(name string, err error) {
	switch {
	case errors.Is(err, michord.ErrTooLarge):
		r.tooLarge++
	case errors.Is(err, michord.ErrNoRoom):
		r.noRoom++
	default:
		name += ":"
	}
	r.reasons = append(r.reasons, fmt.Sprintf("%s %v", name, err))
	if errors.Is(err, wire.ErrBusy) {
		r.busy = append(r.busy, r.reasons[len(r.reasons)-1])
	}
}

// verdict says why a put that has so many of the copies it wants is refused, if it
// is. It may be short of copies only where nodes are lacking, not where they are busy.
func (r *refusals) verdict(have, want int) error {
	switch {
	case have == 0:
		return r.err()
	case have < want && len(r.busy) > 0:
		return michord.ErrUnavailable.Errorf("only %d of %d copies could be made, so nothing was stored: try again (%s)", have, want, some(r.busy))
	}
	return nil
}

func (r *refusals) err() error {
	kind := michord.ErrUnavailable
	switch len(r.reasons) {
	case 0:
		return errNobodyElse
	case r.tooLarge:
		kind = michord.ErrTooLarge
	case r.tooLarge + r.noRoom:
		kind = michord.ErrNoRoom
	}
	return kind.Errorf("no node took the body: %s", some(r.reasons))
}
