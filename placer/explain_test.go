package placer_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
)

func TestExplain(t *testing.T) {
	run(t, 6, sim.Options{RTT: inLine, Configure: ranks}, func(r simRing) {
		explain := func(p michord.Published) (x michord.Explanation, names []string) {
			x, err := r.Host(0).Node().Explain(r.T.Context(), p.Key, michord.StatOptions{})
			r.Must(err)
			for _, c := range x.Candidates {
				if names = append(names, c.Name); c.Holder != slices.Contains(p.Holders, c.Name) {
					r.T.Errorf("%+v is a candidate for a body on %v", c, p.Holders)
				}
			}
			if x.Ref != p.Ref {
				r.T.Errorf("it explains %+v, not %+v", x.Pointer, p.Pointer)
			}
			return x, names
		}

		x, names := explain(r.Put(r.Host(5), r.newKey(), small, onFirst(2)))
		if !slices.Equal(names, simtest.Names(r.Hosts())) || x.RankedBy != "n0" {
			r.T.Fatalf("%s ranks %v", x.RankedBy, names)
		}
		for i, c := range x.Candidates {
			if *c.Score != float64(5-i)/5 || c.Reason != fmt.Sprint("has rank ", i) || *c.RTTMillis != float64(10*i) {
				r.T.Errorf("%s scores %v at %v ms, because %q", c.Name, *c.Score, *c.RTTMillis, c.Reason)
			}
		}

		near := r.Put(r.Host(5), r.keyAt(1), small, michord.PutOptions{Prefer: michord.PreferNear, Copies: 1})
		if x, names = explain(near); x.RankedBy != "n5" || !slices.Equal(names, []string{"n4", "n3", "n2", "n1", "n0", "n5"}) || x.Candidates[5].Score != nil {
			r.T.Errorf("by near, %s ranks %v", x.RankedBy, names)
		}
		if _, names = explain(r.Put(r.Host(5), r.newKey(), small, michord.PutOptions{Where: "name=n3", Copies: 1})); !slices.Equal(names, []string{"n3"}) {
			r.T.Errorf("within a where, the candidates are %v", names)
		}
		if x, _ = explain(r.Put(r.Host(5), r.newKey(), small[:1], michord.PutOptions{})); x.Candidates == nil || len(x.Candidates) > 0 {
			r.T.Errorf("an inline body has the candidates %#v", x.Candidates)
		}
		_, err := r.Host(0).Node().Explain(r.T.Context(), r.newKey(), michord.StatOptions{})
		r.WantKind(err, michord.ErrNotFound)

		r.Must(r.Host(5).Crash())
		if x, names = explain(near); x.RankedBy != "n0" || !slices.Contains(names, "n4") {
			r.T.Errorf("with the publisher dead, %s ranks %v", x.RankedBy, names)
		}
	})
}
