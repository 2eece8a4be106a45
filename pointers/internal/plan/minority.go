package plan

import (
	"slices"

	"github.com/michord/michord/pointers/internal/state"
)

// FindMinority returns the members whose digests differ from the one on which a majority of
// the voters agrees. If there is no such majority it returns none, and reports whether the
// digests differ at all. The digests are in the order of the members, and zero for a member
// that gave none.
func FindMinority(a state.Arc, digests []state.Digest) (outvoted []state.Member, disputed bool) {
	var agreed state.Digest
	votes := map[state.Digest]int{}
	for i, d := range digests {
		if d != (state.Digest{}) && !a.Members[i].Learner {
			if votes[d]++; 2*votes[d] > len(a.Voters()) {
				agreed = d
			}
		}
	}
	if votes[agreed] < 2 { // A sole voter's digest alone replaces nothing.
		given := slices.DeleteFunc(slices.Clone(digests), func(d state.Digest) bool { return d == state.Digest{} })
		return nil, len(slices.Compact(given)) > 1
	}
	for i, d := range digests {
		if d != (state.Digest{}) && d != agreed {
			outvoted = append(outvoted, a.Members[i])
		}
	}
	return outvoted, false
}
