package placer

import (
	"errors"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

// goodWheres maps what a user writes to what is stored, in a ring with oddNodes.
var goodWheres = map[string]string{
	"":                          "",
	" ":                         "",
	"zone=eu":                   "zone=eu",
	" zone = eu , city=A B C":   "zone=eu,city=A B C",
	"zone=eu | us|eu":           "zone=in=eu=us",
	"zone != asia,disk!=hdd|sd": "zone=out=asia,disk=out=hdd=sd",
	"zone=in|out":               "zone=in=in=out",
	"zone=a|b":                  "zone=a|b",
	"zone!=a|b":                 "zone=out=a|b",
	"hot!=yes":                  "hot!=yes",
}

var badWheres = []string{
	"eu", "zone=", "=eu", "zone=eu,", "zone==eu", "zone=eu,us", "zone=e\x00u", strings.Repeat("a=b,", 256) + "a=b",
	"zone=eu|", "zone!=", "!=eu", "zone=in=eu", "zone=eu|zone=us",
}

// oddNodes has a node whose labels have the characters of "or" and "not".
func oddNodes() iter.Seq[ring.Member] {
	odd := member("odd", "a|b")
	odd.Metrics.Profile.Tags = map[string]string{"hot!": "yes"}
	return slices.Values([]ring.Member{odd})
}

func TestReadWhere(t *testing.T) {
	for text, want := range goodWheres {
		if got, err := readWhere(text, oddNodes()); err != nil || got.stored() != want {
			t.Errorf("%q: got %q and %v, want %q", text, got.stored(), err, want)
		}
	}
	for _, text := range badWheres {
		if _, err := readWhere(text, oddNodes()); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%q: got %v, want ErrInvalid", text, err)
		}
	}
}

func TestStoredWhereKeepsItsMeaning(t *testing.T) {
	for stored, want := range map[string][]string{
		"zone=eu|us":     {"eu|us"},
		"zone!=eu":       nil,
		"zone=in=eu=us":  {"eu", "us"},
		"zone=out=eu=us": {"eu|us", ""},
	} {
		w, err := parseWhere(stored)
		got := filter([]string{"eu", "us", "eu|us", ""}, func(zone string) bool { return w.matches(member("n", zone)) })
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s allows the zones %q with %v, want %q", stored, got, err, want)
		}
	}
}

func TestWhereImplies(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"zone=eu", ""}:                       true,
		{"", "zone!=eu"}:                      false,
		{"zone=eu", "zone=eu|us"}:             true,
		{"zone=eu|us", "zone=eu"}:             false,
		{"zone=eu", "zone!=us"}:               true,
		{"zone!=us", "zone=eu"}:               false,
		{"zone!=us,zone!=eu", "zone!=eu|us"}:  true,
		{"zone!=us", "zone!=eu|us"}:           false,
		{"zone=eu|us,zone!=us", "zone=eu"}:    true,
		{"disk=ssd", "zone=ssd"}:              false,
		{"zone=eu,disk=ssd", "disk=ssd|nvme"}: true,
	} {
		w, _ := readWhere(pair[0], oddNodes())
		other, _ := readWhere(pair[1], oddNodes())
		if got := w.implies(other); got != want {
			t.Errorf("%q implies %q: got %v", pair[0], pair[1], got)
		}
	}
}

func TestRulesMatchFromTheLongestPrefix(t *testing.T) {
	var rules ruleSet
	for _, prefix := range []string{"", "a", "a/", "a/a", "a/b/", "a/b/c", "ab", "b"} {
		rules = append(rules, rule{Prefix: prefix})
	}
	for _, key := range []string{"", "0", "a", "a/b", "a/b/c", "a/b/d", "a/c", "aa", "abc", "c"} {
		for _, set := range []ruleSet{rules, rules[1:], rules[3:], nil} {
			var got, want []string
			for r := range set.matching(key) {
				got = append(got, r.Prefix)
			}
			for _, r := range slices.Backward(set) {
				if strings.HasPrefix(key, r.Prefix) {
					want = append(want, r.Prefix)
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("%q matches %q, want %q", key, got, want)
			}
		}
	}
}

// Repair parses the text that a pointer keeps, and must get the same limit.
func FuzzParseWhere(f *testing.F) {
	for text := range goodWheres {
		f.Add(text)
	}
	for _, text := range badWheres {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		w, err := readWhere(text, oddNodes())
		if err != nil {
			if !errors.Is(err, michord.ErrInvalid) {
				t.Fatalf("%v is not ErrInvalid", err)
			}
			return
		}
		if again, err := parseWhere(w.stored()); err != nil || !slices.Equal(again, w) {
			t.Fatalf("%v is read back as %v: %v", w, again, err)
		}
		if strings.TrimSpace(text) != "" && !strings.Contains(text, "!") && w.matches(ring.Member{}) {
			t.Fatalf("%v matches a node that has no labels", w)
		}
	})
}

func TestWhereSaysWhyNobodyMatches(t *testing.T) {
	nodes := []ring.Member{member("a", "eu"), member("b", "us"), member("c", "asia"), member("d", "mars")}
	nodes[0].Metrics.Profile.Tags = map[string]string{"disk": "ssd"}
	nodes[2].Lost = true
	nodes[3].Lost, nodes[3].Gone = true, true
	for _, c := range []struct {
		where string
		kind  michord.Kind
		says  string
	}{
		{"zone=eu,disk=ssd,name=a", "", ""},
		{"zone=asia", michord.ErrUnavailable, "down or leaving: c"},
		{"zone=mars", michord.ErrNoMatch, "values of zone are asia, eu, us"},
		{"zone=mars|us,disk!=ssd", "", ""},
		{"zone!=eu|us|asia", michord.ErrNoMatch, "values of zone are asia, eu, us"},
		{"rack=1", michord.ErrNoMatch, "none has a rack"},
		{"zone=us,disk=ssd", michord.ErrNoMatch, "all of zone=us,disk=ssd"},
	} {
		w, err := readWhere(c.where, slices.Values(nodes))
		if err == nil {
			err = w.check(slices.Values(nodes))
		}
		if michord.KindOf(err) != c.kind || err != nil && !strings.HasSuffix(err.Error(), c.says) {
			t.Errorf("%s: got %v, of kind %q, want %q, of kind %q", c.where, err, michord.KindOf(err), c.says, c.kind)
		}
	}
}
