package placer

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/nodespec"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

var goodPreferences = map[michord.Preference]preference{
	"":            autoPreference,
	" auto ":      autoPreference,
	"near":        {"near", []term{{criterion: byNear, weight: 1}}},
	"load = 2":    {"load", []term{{criterion: byLoad, weight: 2}}},
	"successor=1": {"successor", []term{{criterion: bySuccessor, weight: 1}}},
	"min:price":   {"min:price", []term{{criterion: byMin, weight: 1, name: "price"}}},
	"func:a:b":    {"func:a:b", []term{{criterion: byScorer, weight: 1, name: "a:b"}}},
	"near:-33.9, 151.2": {"near:-33.9, 151.2", []term{
		{criterion: byLocation, weight: 1, location: michord.Location{Lat: -33.9, Lon: 151.2}},
	}},
	"load=2, uptime": {"load=2, uptime", []term{{criterion: byLoad, weight: 2}, {criterion: byUptime, weight: 1}}},
	"near:1,2=0.5,max:gpus": {"near:1,2=0.5,max:gpus", []term{
		{criterion: byLocation, weight: 0.5, location: michord.Location{Lat: 1, Lon: 2}}, {criterion: byMax, weight: 1, name: "gpus"},
	}},
}

// badPreferences has what each error says.
var badPreferences = map[michord.Preference]string{
	"fastest":        validPreferences,
	"load:x":         "is not a preference",
	"load,":          "is not a preference",
	"min:":           "is empty",
	"near:1":         "is not a place",
	"near:1,load":    "is not a place",
	"near:91,0":      "is not a place",
	"near:NaN,0":     "is not a place",
	"load=":          "weight",
	"load=0":         "weight",
	"load=-1":        "weight",
	"load=NaN":       "weight",
	"load=1e10":      "up to a billion",
	"auto,load":      "cannot be part of a blend",
	"load,successor": "cannot be part of a blend",
	michord.Preference(strings.Repeat("load,", 103)): "the limit is 512",
}

func TestParsePreference(t *testing.T) {
	for text, want := range goodPreferences {
		if got, err := parsePreference(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v and %v, want %+v", text, got, err, want)
		}
	}
	for text, want := range badPreferences {
		if _, err := parsePreference(text); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error that says %q", text, err, want)
		}
	}
}

// Repair parses the text that a pointer keeps, and must get the same preference.
func FuzzParsePreference(f *testing.F) {
	for text := range goodPreferences {
		f.Add(string(text))
	}
	for text := range badPreferences {
		f.Add(string(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := parsePreference(michord.Preference(text))
		if err != nil {
			if !errors.Is(err, michord.ErrInvalid) {
				t.Fatalf("%v is not ErrInvalid", err)
			}
			return
		}
		if len(p.terms) == 0 || slices.ContainsFunc(p.terms, func(t term) bool { return !(t.weight > 0) || nodespec.CheckLocation(t.location) != nil }) {
			t.Fatalf("accepted %+v", p)
		}
		if len(p.terms) == 1 {
			p.terms = slices.Clone(p.terms)
			p.terms[0].weight = 1
		}
		if again, err := parsePreference(p.text); err != nil || !reflect.DeepEqual(again, p) {
			t.Fatalf("%+v is read back as %+v: %v", p, again, err)
		}
	})
}

func TestWhatALaterVersionWroteIsReported(t *testing.T) {
	for want, r := range map[string]pointers.Record{
		`"cheapest", so it places copies by auto`: {Holders: []ring.ID{{1}}, Prefer: "cheapest"},
		`"zone!eu", so it makes no copy`:          {Holders: []ring.ID{{1}}, Prefer: "auto", Where: "zone!eu"},
	} {
		if got := new(selector).warningFor(t.Context(), r); !strings.HasSuffix(got, want) {
			t.Errorf("the warning is %q, want %q", got, want)
		}
	}
}
