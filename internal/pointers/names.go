package pointers

import (
	"fmt"

	"github.com/michord/michord/internal/ring"
)

func (k *Keeper) names(members []member) (list string) {
	for i, m := range members {
		if i > 0 {
			list += ", "
		}
		list += k.cfg.Ring.Name(m.Peer.ID)
	}
	return list
}

// title names an arc for people.
func (k *Keeper) title(span ring.Span) string {
	return fmt.Sprintf("the arc of %s", k.cfg.Ring.Name(span.End))
}

// successorName is exact here, since a node knows its own neighbourhood.
func (k *Keeper) successorName(place ring.ID) string {
	for m := range k.cfg.Ring.Clockwise(place) {
		if !m.Lost {
			return m.Name
		}
	}
	return ""
}
