package placer

import (
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/ring"
)

var testView = viewpoint{
	self:  ring.KeyID("n0"),
	keyID: ring.KeyID("key"),
	scorers: map[string]michord.Scorer{"f": func(c michord.Candidate) float64 {
		return math.Sqrt(c.Uptime - 0.25) // NaN for some
	}},
}

// referenceCost restates each preference plainly. It is NaN where a node lacks the metric.
func referenceCost(word string, c candidate) float64 {
	m, self := c.Node.Metrics, c.Node.Name == "n0"
	x, hasX := m.Custom["x"]
	switch {
	case word == "load":
		return float64(m.Served) / float64(m.Profile.Bandwidth)
	case word == "activity":
		return m.ReaderRTT.Seconds()
	case word == "self" && self:
		return -time.Nanosecond.Seconds()
	case (word == "near" || word == "self") && !self && c.RTT >= 0:
		return c.RTT.Seconds()
	case word == "near:90,0" && m.Profile.Location != nil:
		return 90 - m.Profile.Location.Lat
	case word == "uptime":
		return -m.Uptime
	case word == "space":
		return -float64(m.Usage.Free)
	case word == "min:x" && hasX:
		return x
	case word == "max:x" && hasX:
		return -x
	case word == "func:f":
		return -math.Sqrt(m.Uptime - 0.25)
	case word == "successor":
		id := c.id()
		distance := new(big.Int).Sub(new(big.Int).SetBytes(id[:]), new(big.Int).SetBytes(testView.keyID[:]))
		f, _ := distance.Mod(distance, new(big.Int).Lsh(big.NewInt(1), 256)).Float64()
		return f
	}
	return math.NaN()
}

var blendable = []string{"load", "activity", "near", "self", "near:90,0", "uptime", "space", "min:x", "max:x", "func:f"}

// drawCandidates draws from few values, so that there are ties.
func drawCandidates(t *rapid.T) []candidate {
	candidates := make([]candidate, rapid.IntRange(1, 12).Draw(t, "count"))
	few := func(label string) int64 { return rapid.Int64Range(0, 4).Draw(t, label) }
	for i := range candidates {
		c := candidate{Node: member(fmt.Sprint("n", i), rapid.SampledFrom([]string{"", "a", "b", "c"}).Draw(t, "zone")).Node}
		c.RTT, c.RecentPicks = time.Duration(few("rtt")-1)*time.Millisecond, float64(few("chosen"))
		m := &c.Node.Metrics
		m.Served, m.Profile.Bandwidth, m.Usage.Free = few("served"), 1<<few("bandwidth"), few("free")
		m.ReaderRTT, m.Uptime = time.Duration(few("reader rtt"))*time.Millisecond, float64(few("uptime"))/4
		if x := few("x"); x > 0 {
			m.Custom = map[string]float64{"x": float64(x - 2)}
		}
		if lat := few("latitude"); lat > 0 {
			m.Profile.Location = &michord.Location{Lat: float64(lat*40 - 100), Lon: 30}
		}
		candidates[i] = c
	}
	return candidates
}

func TestRankAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		given := drawCandidates(t)
		for _, word := range append(blendable, "successor") {
			ranked := slices.Clone(given)
			rank(ranked, preferring(michord.Preference(word)), testView)
			for i, a := range ranked {
				for _, b := range ranked[i+1:] {
					x, y := referenceCost(word, a), referenceCost(word, b)
					tied := x == y || math.IsNaN(x) && math.IsNaN(y)
					if a.id() == b.id() || x > y || math.IsNaN(x) && !tied || tied && a.RecentPicks > b.RecentPicks {
						t.Fatalf("by %s, %s (%v) comes before %s (%v)", word, a.Node.Name, x, b.Node.Name, y)
					}
				}
			}
		}
	})
}

func TestBlendAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ranked := drawCandidates(t)
		weights := rapid.MapOfN(rapid.SampledFrom(blendable), rapid.Float64Range(0.1, 10), 2, 4).Draw(t, "weights")
		var terms []string
		for word, weight := range weights {
			terms = append(terms, fmt.Sprint(word, "=", weight))
		}
		score := func(c candidate) (lacks int, sum float64) {
			for word, weight := range weights {
				var all []float64
				for _, other := range ranked {
					if x := referenceCost(word, other); !math.IsNaN(x) {
						all = append(all, x)
					}
				}
				if x := referenceCost(word, c); math.IsNaN(x) {
					lacks++
				} else if low, high := slices.Min(all), slices.Max(all); high > low {
					sum += weight * (x - low) / (high - low)
				}
			}
			return lacks, sum
		}
		rank(ranked, preferring(michord.Preference(strings.Join(terms, ","))), testView)
		for i, b := range ranked[1:] {
			lacksA, x := score(ranked[i])
			if lacksB, y := score(b); lacksA > lacksB || lacksA == lacksB && x > y+1e-9 {
				t.Fatalf("%s (lacks %d, costs %v) comes before %s (lacks %d, costs %v)", ranked[i].Node.Name, lacksA, x, b.Node.Name, lacksB, y)
			}
		}
	})
}

func TestBlendSurvivesExtremeMetrics(t *testing.T) {
	var ranked []candidate
	for _, x := range []float64{0, math.MaxFloat64, -math.MaxFloat64} {
		c := candidate{Node: member(fmt.Sprint(x), "").Node}
		c.Node.Metrics.Custom = map[string]float64{"x": x}
		ranked = append(ranked, c)
	}
	rank(ranked, preferring("min:x,load"), testView)
	if got := []float64{ranked[0].Cost, ranked[1].Cost, ranked[2].Cost}; !slices.Equal(got, []float64{0, 0.5, 1}) {
		t.Errorf("the costs are %v", got)
	}
}

func TestOverloadThresholds(t *testing.T) {
	loaded := func(load float64) metrics.Report {
		return metrics.Report{Profile: metrics.Profile{Bandwidth: 1000}, Served: int64(load * 1000 * metrics.Window.Seconds())}
	}
	holding := func(objects int64) metrics.Report { return metrics.Report{Usage: metrics.Usage{Objects: objects}} }
	filled := func(percent int64) metrics.Report {
		return metrics.Report{Usage: metrics.Usage{Bytes: percent, Free: 100 - percent}}
	}
	for name, c := range map[string]struct{ others, under, over metrics.Report }{
		"half its bandwidth":  {loaded(0.45), loaded(0.49), loaded(0.51)},
		"twice the mean load": {loaded(0.1), loaded(0.22), loaded(0.23)},
		"a noticeable load":   {loaded(0), loaded(0.049), loaded(0.051)},
		"1.5 fair shares":     {holding(100), holding(158), holding(159)},
		"more than a few":     {holding(0), holding(16), holding(17)},
		"nearly full":         {filled(0), filled(94), filled(96)},
	} {
		for want, report := range []metrics.Report{c.under, c.over} {
			candidates := slices.Repeat([]candidate{{Node: ring.Node{Metrics: c.others}}}, 10)
			candidates[0].Node.Metrics = report
			if demoteOverloaded(candidates); candidates[0].Tier != want || candidates[1].Tier != 0 {
				t.Errorf("%s: the tiers are %d and %d, want %d and 0", name, candidates[0].Tier, candidates[1].Tier, want)
			}
		}
	}
}
