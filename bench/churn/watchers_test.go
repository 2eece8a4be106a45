package churn

import (
	"errors"
	"testing"

	"github.com/michord/michord"
)

func TestEventsGoBackOnlyAsRepeatsAfterAResume(t *testing.T) {
	var resume change
	put1, delete1, put2, put3 := change{1, false}, change{1, true}, change{2, false}, change{3, false}
	for name, c := range map[string]struct {
		changes []change
		legal   bool
	}{
		"a life":                        {[]change{put1, delete1, put3}, true},
		"the last change comes twice":   {[]change{put1, put1}, true},
		"repeats after a resume":        {[]change{put1, put2, resume, put1, put2, put3}, true},
		"a repeat without a resume":     {[]change{put1, put2, put1}, false},
		"a put after its delete":        {[]change{put1, delete1, put1}, false},
		"an old change after a resume":  {[]change{put1, put3, resume, put2}, false},
		"repeats that are out of order": {[]change{put1, put2, resume, put2, put1}, false},
	} {
		var order eventOrder
		var err error
		order.resume()
		for _, next := range c.changes {
			if next == resume {
				order.resume()
			} else {
				err = errors.Join(err, order.add("k", next))
			}
		}
		if (err == nil) != c.legal {
			t.Errorf("%s: %v, want legal %v", name, err, c.legal)
		}
	}
}

func TestAWatchersCopyMustMatchTheRing(t *testing.T) {
	type generations = map[string]michord.Generation
	latest := generations{"a": 2}
	for _, copied := range []generations{nil, {}, {"a": 1}, {"a": 2, "deleted": 1}} {
		if err := (&watcher{copied: copied}).compare(latest); err == nil {
			t.Errorf("%v passes for %v", copied, latest)
		}
	}
	if err := (&watcher{copied: generations{"a": 2}}).compare(latest); err != nil {
		t.Error(err)
	}
}

// The put overlaps the get, so only the event shows that it had already taken effect.
func TestAGetAfterAnEventMustSeeItsVersion(t *testing.T) {
	for _, announced := range []bool{false, true} {
		var h history
		began := h.begin()
		if announced {
			h.announce("k", 1)
		}
		h.end("k", h.begin(), call{verb: get, kind: michord.ErrNotFound})
		h.end("k", began, wrote(1, 1, true))
		if found := h.check(t.Context()); (len(found) > 0) != announced {
			t.Errorf("with an event %v: found %+v", announced, found)
		}
	}
}
