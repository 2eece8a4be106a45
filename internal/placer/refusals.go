package placer

import (
	"errors"
	"fmt"

	"github.com/michord/michord"
)

var errNobodyElse = michord.ErrUnavailable.Errorf("no other node is in service that could hold it")

// refusals are the reasons why nodes did not store a body.
type refusals struct {
	reasons          []string
	tooLarge, noRoom int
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
