package metrics

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/michord/michord"
)

// wantProblem checks that err is ErrInvalid and says problem, or is nil if that is empty.
func wantProblem(t *testing.T, input string, err error, problem string) {
	t.Helper()
	if problem == "" && err != nil || problem != "" && (!errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), problem)) {
		t.Errorf("%q: got %v, want %q", input, err, problem)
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
}
