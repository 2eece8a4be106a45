package node_test

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/node"
	"github.com/michord/michord/pointers"
)

// ruleZones puts the hosts in the zones eu, us and asia by turns.
var ruleZones = sim.Options{Seed: 1, Configure: func(i int, cfg *node.Config) { cfg.Zone = []string{"eu", "us", "asia"}[i%3] }}

func wantRules(r simtest.Ring, h *sim.Host, want ...michord.Rule) {
	r.T.Helper()
	if got, err := h.Node().Rules(r.T.Context()); err != nil || !slices.Equal(got, want) {
		r.T.Fatalf("%s has the rules %+v and %v, want %+v", h.Config.Name, got, err, want)
	}
}

func heldOnlyIn(r simtest.Ring, p michord.Pointer, zones ...string) error {
	if p.Inline || slices.ContainsFunc(p.Holders, func(name string) bool { return !slices.Contains(zones, r.Named(name).Config.Zone) }) {
		return fmt.Errorf("%q is on %q with the where %q, want it in %q", p.Key, p.Holders, p.Where, zones)
	}
	return nil
}

func TestPutsFollowRules(t *testing.T) {
	simtest.Run(t, 6, ruleZones, func(r simtest.Ring) {
		ctx, body, first := r.T.Context(), []byte("tiny"), r.Host(0).Node()
		rules := []michord.Rule{
			{Prefix: "", Mirror: "zone=us"},
			{Prefix: "a/", Where: "zone!=asia", Copies: 4, TTL: time.Hour},
			{Prefix: "a/b/", Where: "zone=eu|asia", Copies: 1, Prefer: michord.PreferSpace},
		}
		var setters sync.WaitGroup
		for i, rule := range rules {
			setters.Go(func() {
				if err := r.Host(i).Node().SetRule(ctx, rule); err != nil {
					t.Error(err)
				}
			})
		}
		setters.Wait()
		for _, h := range r.Hosts() {
			wantRules(r, h, rules...)
		}

		outer, inner := r.Put(r.Host(2), "a/1", body, michord.PutOptions{}), r.Put(r.Host(5), "a/b/1", body, michord.PutOptions{Copies: 2})
		r.Must(heldOnlyIn(r, outer.Pointer, "eu", "us"))
		r.Must(heldOnlyIn(r, inner.Pointer, "eu"))
		if outer.Copies != 4 || outer.Expires == nil || inner.Copies != 2 || inner.Expires != nil || inner.Prefer != michord.PreferSpace ||
			inner.Where != "zone=eu|asia,zone!=asia" {
			t.Errorf("the puts gave %+v and %+v", outer, inner)
		}
		_, err := first.Put(ctx, "a/1", bytes.NewReader(body), michord.PutOptions{Where: "zone=asia"})
		if r.WantKind(err, michord.ErrNoMatch); !strings.Contains(err.Error(), `the rule for "a/" requires zone!=asia`) {
			t.Errorf("the error does not name the rule: %v", err)
		}
		if page, err := first.List(ctx, michord.ListOptions{}); err != nil || len(page.Objects) != 2 {
			t.Errorf("the listing is %+v, with %v", page, err)
		}
		_, err = first.Stat(ctx, pointers.SystemKey("rules"), michord.StatOptions{})
		r.WantKind(err, michord.ErrInvalid)

		// A mirror's first read of a key takes no time.
		time.Sleep(3 * time.Second)
		for i := range 8 {
			key := fmt.Sprint("m", i)
			r.Put(r.Host(0), key, body, michord.PutOptions{})
			time.Sleep(100 * time.Millisecond)
			began := time.Now()
			if r.Want(r.Host(1), key, body); time.Since(began) > time.Millisecond {
				t.Errorf("the mirror took %v to read %q", time.Since(began), key)
			}
		}

		for _, c := range []struct{ where, dropped string }{{"zone=eu|us", ""}, {"zone=eu", ""}, {"zone!=asia", "zone=eu"}, {"", "zone!=asia"}, {"", ""}} {
			if p := r.Put(r.Host(3), "free", body, michord.PutOptions{Where: c.where}); p.DroppedWhere != c.dropped {
				t.Errorf("an overwrite where %q dropped %q, want %q", c.where, p.DroppedWhere, c.dropped)
			}
		}
		if p := r.Put(r.Host(3), "a/1", body, michord.PutOptions{}); p.DroppedWhere != "" {
			t.Errorf("an overwrite under a rule dropped %q", p.DroppedWhere)
		}

		for rule, kind := range map[michord.Rule]michord.Kind{
			{Prefix: "\xfe"}: michord.ErrInvalid, {Copies: 33}: michord.ErrInvalid, {TTL: -1}: michord.ErrInvalid, {Prefer: "best"}: michord.ErrInvalid,
			{Where: "eu"}: michord.ErrInvalid, {Mirror: "some"}: michord.ErrInvalid,
			{Where: "zone=mars"}: michord.ErrNoMatch, {Mirror: "zone=mars"}: michord.ErrNoMatch,
		} {
			r.WantKind(first.SetRule(ctx, rule), kind)
		}
		for i := range 5 {
			err = first.SetRule(ctx, michord.Rule{Prefix: fmt.Sprintf("%01000d", i), Mirror: michord.MirrorAll})
		}
		r.WantKind(err, michord.ErrInvalid)
		r.WantKind(first.DeleteRule(ctx, "a"), michord.ErrNotFound)
		r.Must(first.DeleteRule(ctx, "a/"))
		if p := r.Put(r.Host(4), "a/2", body, michord.PutOptions{}); !p.Inline {
			t.Errorf("a removed rule still holds: %+v", p)
		}
	})
}

func TestEveryNodeKeepsTheRules(t *testing.T) {
	simtest.Run(t, 5, ruleZones, func(r simtest.Ring) {
		ctx, rule := r.T.Context(), michord.Rule{Prefix: "a/", Where: "zone=eu", Mirror: "zone!=eu"}
		r.Must(r.Host(4).Stop())
		r.Must(r.Host(0).Node().SetRule(ctx, rule))
		r.Must(r.Host(4).Start(r.Soon()))
		wantRules(r, r.Host(4), rule)
		joiner := r.NewHost()
		r.Must(joiner.Start(r.Soon()))
		wantRules(r, joiner, rule)
		r.Settle()

		// Only the link between two nodes is down.
		order := r.Successors(pointers.SystemKey("rules"))
		setter, far := order[0], order[4]
		r.Cut(func(from, to int) bool {
			return from == setter.Index && to == far.Index || from == far.Index && to == setter.Index
		})
		rule.Copies = 2
		r.Must(setter.Node().SetRule(ctx, rule))
		wantRules(r, far, rule)

		r.Cut(func(from, to int) bool { return from != to })
		r.Must(far.Crash())
		r.Must(far.Start(r.Soon()))
		wantRules(r, far, rule)
	})
}

func TestRepairBringsPutsWithinRules(t *testing.T) {
	simtest.Run(t, 7, ruleZones, func(r simtest.Ring) {
		ctx, tiny, small := r.T.Context(), []byte("tiny"), make([]byte, 5000)
		order := r.Successors(pointers.SystemKey("rules"))
		setter, away := order[0], order[3:6]
		// keyAway returns a key whose arc has all its members among the nodes that are cut off.
		keyAway := func(name string) string {
			for i := 0; ; i++ {
				if key := fmt.Sprint("a/", name, i); r.Successors(key)[0] == away[0] {
					return key
				}
			}
		}
		oldZone, newZone := away[0].Config.Zone, "eu"
		if oldZone == newZone {
			newZone = "us"
		}
		older := r.Put(away[0], keyAway("older"), tiny, michord.PutOptions{})
		moved := keyAway("moved/")
		r.Must(setter.Node().SetRule(ctx, michord.Rule{Prefix: "a/moved/", Where: "zone=" + oldZone}))
		r.Cut(func(from, to int) bool {
			return slices.Contains(away, r.Host(from)) != slices.Contains(away, r.Host(to))
		})
		r.Must(setter.Node().DeleteRule(ctx, "a/moved/"))
		r.Must(setter.Node().SetRule(ctx, michord.Rule{Prefix: "a/", Where: "zone=" + newZone}))
		bodies := map[string][]byte{keyAway("inline"): tiny, keyAway("held"): small, moved: small}
		refs := map[string]string{}
		for key, body := range bodies {
			p := r.Put(away[0], key, body, michord.PutOptions{})
			if refs[key] = p.Ref; heldOnlyIn(r, p.Pointer, newZone) == nil {
				t.Fatalf("the node that is cut off knew the rule: %+v", p)
			}
		}
		r.Cut(func(int, int) bool { return false })
		r.Settle()
		for key, body := range bodies {
			r.Eventually(func() error { return heldOnlyIn(r, r.Stat(key), newZone) })
			if got, err := simtest.Read(setter.Node().GetRef(ctx, refs[key], michord.GetOptions{})); err != nil || !bytes.Equal(got, body) {
				t.Errorf("the first ref of %q gives %d bytes and %v", key, len(got), err)
			}
		}
		time.Sleep(2 * time.Minute) // Any copy that no pointer protects is reclaimed meanwhile.
		for key, body := range bodies {
			r.Want(order[6], key, body)
		}
		if p := r.Stat(older.Key); !p.Inline || p.Where != "" {
			t.Errorf("an older object was changed to %+v", p)
		}
		r.Settle()
	})
}

// duringUpload is an empty body that calls a function when it is read.
type duringUpload func()

func (f duringUpload) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestAnEscapedPutThatNoNodeCanTakeStaysAndIsReported(t *testing.T) {
	simtest.Run(t, 3, ruleZones, func(r simtest.Ring) {
		ctx, first, body := r.T.Context(), r.Host(0).Node(), []byte("tiny")
		setRule := duringUpload(func() {
			r.Must(first.SetRule(ctx, michord.Rule{Prefix: "a/", Where: "zone=eu"}))
			time.Sleep(time.Second)
		})
		put, err := first.Put(ctx, "a/\x1b", io.MultiReader(setRule, bytes.NewReader(body)), michord.PutOptions{Where: "zone=us", Copies: 1})
		r.Must(err)
		time.Sleep(time.Minute)
		r.Eventually(func() error {
			s, err := first.Status(ctx)
			if err != nil || !slices.ContainsFunc(s.Problems, func(p string) bool {
				return strings.HasPrefix(p, "1 object ") && strings.HasSuffix(p, `the rules, so put again or delete: "a/\x1b"`)
			}) {
				return fmt.Errorf("the status has the problems %q, with %w", s.Problems, err)
			}
			return nil
		})
		if p := r.Stat(put.Key); p.Where != "zone=us" || !slices.Equal(p.Holders, put.Holders) {
			t.Errorf("the object was changed to %+v", p)
		}
		r.Want(r.Host(2), put.Key, body)

		// The problem ends with the rule.
		r.Must(first.DeleteRule(ctx, "a/"))
		r.Settle()

		// The same upload without a where of its own is brought within the rule.
		_, err = first.Put(ctx, "a/free", io.MultiReader(setRule, bytes.NewReader(body)), michord.PutOptions{Copies: 1})
		r.Must(err)
		r.Eventually(func() error { return heldOnlyIn(r, r.Stat("a/free"), "eu") })
		r.Want(r.Host(2), "a/free", body)
	})
}

func TestAFailedPutNamesTheRuleThatGaveItsPreference(t *testing.T) {
	options := sim.Options{Seed: 1, Configure: func(i int, cfg *node.Config) {
		if i == 0 {
			cfg.Scorers = map[string]michord.Scorer{"mine": func(michord.Candidate) float64 { return 0 }}
		}
	}}
	simtest.Run(t, 2, options, func(r simtest.Ring) {
		r.Must(r.Host(0).Node().SetRule(r.Soon(), michord.Rule{Prefix: "a/", Prefer: "func:mine"}))
		for _, own := range []michord.Preference{"", "func:mine"} {
			_, err := r.Host(1).Node().Put(r.Soon(), "a/1", strings.NewReader("body"), michord.PutOptions{Prefer: own})
			if r.WantKind(err, michord.ErrInvalid); strings.Contains(err.Error(), `the rule for "a/" prefers func:mine`) != (own == "") {
				t.Errorf("a put that prefers %q failed with: %v", own, err)
			}
		}
	})
}

func TestWatchesDoNotShowTheRules(t *testing.T) {
	simtest.Run(t, 3, ruleZones, func(r simtest.Ring) {
		began := false
		for e, err := range r.Host(0).Node().Watch(r.Soon(), "", michord.WatchOptions{Prefix: true}) {
			r.Must(err)
			if !began {
				began = true
				r.Must(r.Host(1).Node().SetRule(r.Soon(), michord.Rule{Mirror: michord.MirrorAll}))
				r.Put(r.Host(1), "key", nil, michord.PutOptions{})
			} else if e.Type == michord.EventPut {
				if e.Key != "key" {
					t.Errorf("the watch showed %q", e.Key)
				}
				break
			}
		}
	})
}

func TestRulesAndNewWheresNeedLevelTwo(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		r, network := simtest.Ring{T: t}, memnet.New(func(int, int) time.Duration { return 0 })
		old := env.Env{TopLevel: 1, Transport: func(id wire.ID) wire.Transport { return network.Transport(0, id) }}
		n, err := node.Start(env.With(r.Soon(), old), node.Config{DataDir: dir, Zone: "a|b", Advertise: memnet.Addr(0)})
		r.Must(err)
		defer func() { r.Must(n.Close()) }()
		r.WantKind(n.SetRule(r.Soon(), michord.Rule{Copies: 1}), michord.ErrUnavailable)
		for _, where := range []string{"zone=a|c", "zone!=c"} {
			_, err := n.Put(r.Soon(), "key", strings.NewReader("body"), michord.PutOptions{Where: where})
			if r.WantKind(err, michord.ErrUnavailable); !strings.Contains(err.Error(), "feature level 2") {
				t.Errorf("%s: %v", where, err)
			}
		}
		// The first release took this for one value, and has no DroppedWhere in its receipts.
		for _, where := range []string{"zone=a|b", ""} {
			if p, err := n.Put(r.Soon(), "key", strings.NewReader("body"), michord.PutOptions{Where: where}); err != nil || p.Where != where || p.DroppedWhere != "" {
				t.Errorf("a put where %q gave %+v and %v", where, p, err)
			}
		}
	})
}
