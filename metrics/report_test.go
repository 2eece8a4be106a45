package metrics

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
)

// wantProblem checks that err is ErrInvalid and says problem, or is nil if that is empty.
func wantProblem(t *testing.T, input string, err error, problem string) {
	t.Helper()
	if problem == "" && err != nil || problem != "" && (!errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), problem)) {
		t.Errorf("%q: got %v, want %q", input, err, problem)
	}
}

func TestCheckLabel(t *testing.T) {
	for label, problem := range map[string]string{
		"eu-west:1":             "",
		"São Paulo":             "",
		strings.Repeat("x", 64): "",
		strings.Repeat("é", 33): "longer than 64 bytes",
		"":                      "is empty",
		"a,b":                   `has a ","`,
		"a=b":                   `an "="`,
		" a":                    "space",
		"a ":                    "space",
		"a\nb":                  "cannot be printed",
		"\x1b[2J":               "cannot be printed",
		"a\u202eb":              "cannot be printed",
		"\xff":                  "cannot be printed",
	} {
		wantProblem(t, label, nodespec.CheckLabel("zone", label), problem)
	}
}

func TestCheckProfile(t *testing.T) {
	tags := func(n int) map[string]string {
		all := map[string]string{}
		for i := range n {
			all[fmt.Sprint("t", i)] = "v"
		}
		return all
	}
	for _, c := range []struct {
		profile Profile
		problem string
	}{
		{Profile{}, ""},
		{Profile{Zone: "eu", Tags: tags(32), Location: &michord.Location{Lat: -90, Lon: 180}}, ""},
		{Profile{Zone: "a,b"}, "the zone"},
		{Profile{Tags: tags(33)}, "the limit is 32"},
		{Profile{Tags: map[string]string{"zone": "eu"}}, "cannot be a tag"},
		{Profile{Tags: map[string]string{"name": "a"}}, "cannot be a tag"},
		{Profile{Tags: map[string]string{"": "a"}}, "the tag"},
		{Profile{Tags: map[string]string{"disk": ""}}, "value of tag disk"},
		{Profile{Location: &michord.Location{Lat: 90.1}}, "not a place"},
		{Profile{Location: &michord.Location{Lon: -180.1}}, "not a place"},
		{Profile{Location: &michord.Location{Lat: math.NaN()}}, "not a place"},
		{Profile{Bandwidth: -1}, "negative"},
		{Profile{Policy: Policy{Capacity: -1}}, "negative"},
		{Profile{Policy: Policy{MaxObjects: -1}}, "negative"},
		{Profile{Policy: Policy{MaxObjectSize: -1}}, "negative"},
		{Profile{Policy: Policy{MaxTTL: -1}}, "negative"},
	} {
		wantProblem(t, fmt.Sprint(c.profile), c.profile.Check(), c.problem)
	}
	wantProblem(t, "a metric's name", nodespec.CheckCustom(map[string]float64{"a=b": 1}), "the metric")
}
