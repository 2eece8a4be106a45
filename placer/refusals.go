package placer

import (
	"errors"
	"fmt"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

var errNoCandidates = michord.ErrUnavailable.Errorf("no other node is in service that could hold it")

// refusals collects the reasons why nodes did not store a body.
type refusals struct {
	reasons []string
	// These count the reasons that are ErrTooLarge, and ErrNoRoom.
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

// check returns an error if a put that has so many of the copies it wants must fail. A put may
// be short of copies only if the ring lacks nodes, and not if nodes are merely busy.
func (r *refusals) check(have, want int) error {
	switch {
	case have == 0:
		return r.err()
	case have < want && len(r.busy) > 0:
		return michord.ErrUnavailable.Errorf("only %d of %d copies could be made, so nothing was stored: try again (%s)", have, want, abridge(r.busy))
	}
	return nil
}

// err returns the error of a put that no node took. It is ErrTooLarge or ErrNoRoom only if no
// node had any other reason.
func (r *refusals) err() error {
	kind := michord.ErrUnavailable
	switch len(r.reasons) {
	case 0:
		return errNoCandidates
	case r.tooLarge:
		kind = michord.ErrTooLarge
	case r.tooLarge + r.noRoom:
		kind = michord.ErrNoRoom
	}
	return kind.Errorf("no node took the body: %s", abridge(r.reasons))
}
