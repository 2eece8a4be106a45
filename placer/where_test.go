package placer

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

var goodWheres = map[string]where{
	"":                        nil,
	" ":                       nil,
	"zone=eu":                 {{"zone", "eu"}},
	" zone = eu , city=A B C": {{"zone", "eu"}, {"city", "A B C"}},
}

var badWheres = []string{"eu", "zone=", "=eu", "zone=eu,", "zone==eu", "zone=eu,us", "zone=e\x00u", strings.Repeat("a=b,", 256) + "a=b"}

func TestParseWhere(t *testing.T) {
	for text, want := range goodWheres {
		if got, err := parseWhere(text); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %v and %v, want %v", text, got, err, want)
		}
	}
	for _, text := range badWheres {
		if _, err := parseWhere(text); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%q: got %v, want ErrInvalid", text, err)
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
		w, err := parseWhere(text)
		if err != nil {
			if !errors.Is(err, michord.ErrInvalid) {
				t.Fatalf("%v is not ErrInvalid", err)
			}
			return
		}
		if again, err := parseWhere(w.String()); err != nil || !slices.Equal(again, w) {
			t.Fatalf("%v is read back as %v: %v", w, again, err)
		}
		if strings.TrimSpace(text) != "" && w.matches(ring.Member{}) {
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
		{"rack=1", michord.ErrNoMatch, "none has a rack"},
		{"zone=us,disk=ssd", michord.ErrNoMatch, "all of zone=us,disk=ssd"},
	} {
		w, err := parseWhere(c.where)
		if err == nil {
			err = w.check(slices.Values(nodes))
		}
		if michord.KindOf(err) != c.kind || err != nil && !strings.HasSuffix(err.Error(), c.says) {
			t.Errorf("%s: got %v, of kind %q, want %q, of kind %q", c.where, err, michord.KindOf(err), c.says, c.kind)
		}
	}
}
