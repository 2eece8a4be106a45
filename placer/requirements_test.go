package placer_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

// highest gives the nodes with these indexes a scorer that prefers the highest rank.
func highest(having ...int) func(int, *node.Config) {
	return func(i int, cfg *node.Config) {
		if ranks(i, cfg); slices.Contains(having, i) {
			cfg.Scorers = map[string]michord.Scorer{"highest": func(c michord.Candidate) float64 { return c.Metrics["rank"] }}
		}
	}
}

// repaired waits until the nodes that are down have been replaced.
func (r simRing) repaired() michord.Status {
	r.T.Helper()
	time.Sleep(simtest.RepairAfter + 10*time.Second)
	return r.Settle()
}

// wantWarning checks what every node's stat and explanation say of a key, and what the
// status says of the ring. The empty text means nothing.
func (r simRing) wantWarning(key, inStat, inStatus string) {
	r.T.Helper()
	says := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
	for _, h := range r.Up() {
		p, err := h.Node().Stat(r.T.Context(), key, michord.StatOptions{})
		r.Must(err)
		x, err := h.Node().Explain(r.T.Context(), key, michord.StatOptions{})
		r.Must(err)
		if !says(p.Warning, inStat) || x.Warning != p.Warning {
			r.T.Errorf("%s warns %q in a stat, and %q in an explanation, want %q", h.Config.Name, p.Warning, x.Warning, inStat)
		}
	}
	warnings := slices.DeleteFunc(r.Settle().Warnings, func(w string) bool { return !strings.Contains(w, "preference") })
	if got := strings.Join(warnings, "\n"); !says(got, inStatus) || got != "" && !strings.HasPrefix(got, "1 object in") {
		r.T.Errorf("the status warns %q, want %q", got, inStatus)
	}
}

func TestRepairWithoutTheScorerIsReported(t *testing.T) {
	run(t, 6, configured(highest(0)), func(r simRing) {
		r.wantHolders(r.Put(r.Host(0), "k", small, michord.PutOptions{Prefer: "func:highest", Copies: 2}), "n5", "n4")
		r.wantWarning("k", "", "")
		r.Must(r.Host(0).Stop())
		r.repaired()
		r.Must(r.Host(5).Crash())
		r.repaired()
		if p := r.Stat("k"); len(p.Holders) != 2 || slices.Contains(p.Holders, "n5") {
			r.T.Errorf("after repair it is on %v", p.Holders)
		}
		const warning = "no live node with the scorer highest, so it places copies by auto"
		r.wantWarning("k", warning, warning)

		r.Must(r.Host(0).Start(r.Soon()))
		r.spread()
		r.wantWarning("k", "", "")

		r.Must(r.Host(0).Stop())
		r.Host(0).Config.Scorers = nil
		r.Must(r.Host(0).Start(r.Soon()))
		r.spread()
		r.wantWarning("k", warning, warning)

		r.Put(r.Host(1), "k", small, michord.PutOptions{})
		r.wantWarning("k", "", "")
	})
}

func TestRepairFindsAnotherNodeWithTheScorer(t *testing.T) {
	run(t, 8, configured(highest(0, 1)), func(r simRing) {
		var keys []string
		for range 8 {
			keys = append(keys, r.Put(r.Host(0), r.newKey(), small, michord.PutOptions{Prefer: "func:highest", Copies: 2}).Key)
		}
		r.Must(r.Host(0).Stop())
		r.repaired()
		r.Must(r.Host(7).Crash())
		r.repaired()
		for _, key := range keys {
			x, err := r.Host(2).Node().Explain(r.T.Context(), key, michord.StatOptions{})
			r.Must(err)
			if !slices.Equal(x.Holders, []string{"n6", "n5"}) || x.RankedBy != "n1" {
				r.T.Errorf("%s is on %v, and ranked by %s", key, x.Holders, x.RankedBy)
			}
		}
		r.wantWarning(keys[0], "", "")
	})
}

func TestOtherPreferencesThatRepairCannotFollowAreReported(t *testing.T) {
	special := configured(func(i int, cfg *node.Config) {
		if i == 0 {
			cfg.Metrics, cfg.Location = map[string]float64{"price": 1}, &michord.Location{Lat: 1, Lon: 2}
		}
	})
	run(t, 4, special, func(r simRing) {
		cases := []struct {
			prefer           michord.Preference
			inStat, inStatus string
		}{
			{"load,min:price", "has the metric price", "has the metric price"},
			{"near:1,2", "has a location", "has a location"},
			{michord.PreferSelf, "n0, which took the put, is not alive", ""},
			{michord.PreferLoad, "", ""},
		}
		for _, c := range cases {
			r.Put(r.Host(0), "k", small, michord.PutOptions{Prefer: c.prefer, Copies: 2})
			r.wantWarning("k", "", "")
			r.Must(r.Host(0).Crash())
			r.repaired()
			r.wantWarning("k", c.inStat, c.inStatus)
			r.Must(r.Host(0).Start(r.Soon()))
			r.spread()
			r.Settle()
		}
	})
}
