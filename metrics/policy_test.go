package metrics

import (
	"errors"
	"testing"
	"time"

	"github.com/michord/michord"
)

func TestAdmit(t *testing.T) {
	roomy := Usage{Objects: 2, Free: 1000}
	for _, c := range []struct {
		name   string
		policy Policy
		usage  Usage
		size   int64
		ttl    time.Duration
		want   michord.Kind
	}{
		{name: "all the room", usage: roomy, size: 1000},
		{name: "more than the room", usage: roomy, size: 1001, want: michord.ErrNoRoom},
		{name: "an empty body at capacity"},
		{name: "an empty body on a full disk", usage: Usage{Full: true}, want: michord.ErrNoRoom},
		{name: "the largest size", policy: Policy{MaxObjectSize: 10}, usage: roomy, size: 10},
		{name: "too large", policy: Policy{MaxObjectSize: 10}, usage: roomy, size: 11, want: michord.ErrTooLarge},
		{name: "too large, and no room", policy: Policy{MaxObjectSize: 10}, size: 11, want: michord.ErrTooLarge},
		{name: "the last object", policy: Policy{MaxObjects: 3}, usage: roomy},
		{name: "an object too many", policy: Policy{MaxObjects: 2}, usage: roomy, want: michord.ErrNoRoom},
		{name: "the longest life", policy: Policy{MaxTTL: time.Hour}, usage: roomy, ttl: time.Hour},
		{name: "too long a life", policy: Policy{MaxTTL: time.Hour}, usage: roomy, ttl: time.Hour + 1, want: michord.ErrNoRoom},
		{name: "a negative size", usage: roomy, size: -1, want: michord.ErrInvalid},
		{name: "a negative time to live", usage: roomy, ttl: -1, want: michord.ErrInvalid},
		{name: "for good", policy: Policy{MaxTTL: time.Hour}, usage: roomy, want: michord.ErrNoRoom},
	} {
		if err := c.policy.Admit(c.usage, c.size, c.ttl); michord.KindOf(err) != c.want || (err == nil) != (c.want == "") {
			t.Errorf("%s: got %v, of kind %q, want kind %q", c.name, err, michord.KindOf(err), c.want)
		}
	}
}

func TestHungDiskAdmitsNothing(t *testing.T) {
	if err := (Policy{}).Admit(Usage{Free: 100, Stalled: true}, 1, 0); !errors.Is(err, michord.ErrUnavailable) {
		t.Errorf("got %v, want ErrUnavailable", err)
	}
}
