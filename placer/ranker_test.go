package placer_test

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/ring"
)

func threeCandidates() []michord.Candidate {
	const ms = time.Millisecond
	return []michord.Candidate{
		{Name: "a", Zone: "eu", RTT: 30 * ms, ReaderRTT: 10 * ms, Load: 0.6, Uptime: 0.9, Free: 1, Metrics: map[string]float64{"x": 2}},
		{Name: "b", Zone: "eu", RTT: 10 * ms, ReaderRTT: 30 * ms, Load: 0.2, Uptime: 0.5, Free: 3, Location: &michord.Location{Lat: 50}},
		{
			Name: "c", Zone: "us", RTT: 20 * ms, ReaderRTT: 20 * ms, Load: 0.1, Uptime: 0.7, Free: 2, Metrics: map[string]float64{"x": 1},
			Location: &michord.Location{Lat: 10}, Tags: map[string]string{"disk": "ssd"},
		},
	}
}

// rankOwn returns the names in order, and those of the holders.
func rankOwn(prefer michord.Preference, where string, candidates []michord.Candidate, opts placer.RankOptions) (order, holders string, err error) {
	r, err := placer.NewRanker(prefer, where, map[string]michord.Scorer{"busy": func(c michord.Candidate) float64 { return c.Load }, "nil": nil})
	if err != nil {
		return "", "", err
	}
	ranked, err := r.Rank(candidates, opts)
	for _, c := range ranked {
		order += c.Name
		if c.Holder {
			holders += c.Name
		}
	}
	return order, holders, err
}

func TestRankerOrdersByEveryPreference(t *testing.T) {
	for _, c := range []struct {
		prefer                 michord.Preference
		where, publisher, want string
	}{
		{prefer: "", want: "cba"}, // a is overloaded
		{prefer: "readers", want: "acb"},
		{prefer: "activity", want: "acb"},
		{prefer: "load", want: "cba"},
		{prefer: "near", want: "bca"},
		{prefer: "near", publisher: "b", want: "cab"},
		{prefer: "self", publisher: "a", want: "abc"},
		{prefer: "near:0,0", want: "cba"},
		{prefer: "uptime", want: "acb"},
		{prefer: "space", want: "bca"},
		{prefer: "min:x", want: "cab"},
		{prefer: "max:x", want: "acb"},
		{prefer: "func:busy", want: "abc"},
		{prefer: "uptime=3,load=1", want: "acb"},
		{prefer: "uptime=1,load=3", want: "cba"},
		{prefer: "space", where: "zone=eu", want: "ba"},
		{prefer: "space", where: "disk=ssd,name=c", want: "c"},
	} {
		given := threeCandidates()
		if got, _, err := rankOwn(c.prefer, c.where, given, placer.RankOptions{Publisher: c.publisher}); err != nil || got != c.want {
			t.Errorf("%+v: got %q and %v", c, got, err)
		}
		if !reflect.DeepEqual(given, threeCandidates()) {
			t.Errorf("%+v: the candidates were changed", c)
		}
	}
}

func TestRankerGoesRoundTheRingFromTheKey(t *testing.T) {
	names := []string{"a", "b", "c"}
	slices.SortFunc(names, func(x, y string) int {
		a, b := ring.KeyID(x), ring.KeyID(y)
		return slices.Compare(a[:], b[:])
	})
	for i, key := range names {
		want := strings.Join(slices.Concat(names[i:], names[:i]), "")
		if got, holders, err := rankOwn("successor", "", threeCandidates(), placer.RankOptions{Key: key, Copies: 2}); err != nil || got != want || holders != want[:2] {
			t.Errorf("from %s: got %q, the holders %q and %v, want %q", key, got, holders, err, want)
		}
	}
}

func TestRankerMarksHoldersAcrossZones(t *testing.T) {
	for copies, want := range map[int]string{1: "a", 2: "ac", 0: "abc", michord.MaxCopies: "abc"} {
		if _, got, err := rankOwn("func:busy", "", threeCandidates(), placer.RankOptions{Copies: copies}); err != nil || got != want {
			t.Errorf("%d copies: the holders are %q, want %q: %v", copies, got, want, err)
		}
	}
	if _, got, err := rankOwn("readers", "", threeCandidates(), placer.RankOptions{Copies: 1}); err != nil || got != "a" {
		t.Errorf("by readers the holder is %q: %v", got, err)
	}
}

func TestScorerOfARankerSeesTheCandidateAsGiven(t *testing.T) {
	want := threeCandidates()[2]
	r, err := placer.NewRanker("func:f", "", map[string]michord.Scorer{"f": func(got michord.Candidate) float64 {
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		return math.NaN()
	}})
	if err != nil {
		t.Fatal(err)
	}
	if ranked, err := r.Rank([]michord.Candidate{want}, placer.RankOptions{}); err != nil || ranked[0].Score != nil || ranked[0].Load != want.Load {
		t.Errorf("got %+v and %v", ranked, err)
	}
}

func TestRankerRefusesBadInput(t *testing.T) {
	one := func(c michord.Candidate) []michord.Candidate {
		c.Name = "a"
		return []michord.Candidate{c}
	}
	for _, c := range []struct {
		prefer     michord.Preference
		where      string
		candidates []michord.Candidate
		copies     int
		noMatch    bool
		says       string
	}{
		{prefer: "fastest", says: "is not a preference"},
		{prefer: "load,func:other", says: `scoring function "other"`},
		{prefer: "func:nil", says: `scoring function "nil"`},
		{where: "eu", says: "is not K=V"},
		{prefer: "self,load", says: "RankOptions.Publisher"},
		{prefer: "successor", says: "RankOptions.Key"},
		{copies: -1, says: "-1 copies"},
		{copies: michord.MaxCopies + 1, says: "33 copies"},
		{candidates: []michord.Candidate{}, says: "no candidates"},
		{candidates: []michord.Candidate{{Name: "a"}, {}}, says: "index 1 has no name"},
		{candidates: []michord.Candidate{{Name: "a"}, {Name: "a"}}, says: `two candidates are named "a"`},
		{candidates: one(michord.Candidate{Load: math.NaN()}), says: `"a": its load is NaN`},
		{candidates: one(michord.Candidate{Uptime: 99.9}), says: "its uptime is 99.9"},
		{candidates: one(michord.Candidate{Free: -1}), says: "-1 bytes free"},
		{candidates: one(michord.Candidate{ReaderRTT: -1}), says: "RTT to its readers"},
		{candidates: one(michord.Candidate{Metrics: map[string]float64{"x": math.Inf(1)}}), says: `metric "x" is +Inf`},
		{candidates: one(michord.Candidate{Location: &michord.Location{Lat: 91}}), says: "latitude"},
		{where: "zone=asia", noMatch: true, says: "values of zone are eu, us"},
		{prefer: "min:y", noMatch: true, says: `the metric "y"`},
		{prefer: "near:0,0", where: "name=a", noMatch: true, says: "has a location"},
	} {
		if c.candidates == nil {
			c.candidates = threeCandidates()
		}
		kind := michord.ErrInvalid
		if c.noMatch {
			kind = michord.ErrNoMatch
		}
		if _, _, err := rankOwn(c.prefer, c.where, c.candidates, placer.RankOptions{Copies: c.copies}); !errors.Is(err, kind) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %v, want an error of kind %s that says %q", err, kind, c.says)
		}
	}
}

func TestRankerChoosesAsAPutDoes(t *testing.T) {
	const prefer = "max:rank"
	run(t, 5, sim.Options{Configure: ranks}, func(r simRing) {
		r.spread()
		var candidates []michord.Candidate
		for _, h := range r.Hosts() {
			candidates = append(candidates, michord.Candidate{Name: h.Config.Name, Zone: h.Config.Zone, Metrics: h.Config.Metrics})
		}
		_, want, rankErr := rankOwn(prefer, "", candidates, placer.RankOptions{})
		p, err := r.tryPut(0, "key", []byte("body"), michord.PutOptions{Prefer: prefer})
		if err := errors.Join(rankErr, err); err != nil || strings.Join(p.Holders, "") != want {
			t.Errorf("the put chose %v, and the ranker %s: %v", p.Holders, want, err)
		}
	})
}
