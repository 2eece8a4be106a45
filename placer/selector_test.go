package placer

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/ring"
)

func zoneOf(zone string, count int) (nodes []ring.Member) {
	for i := range count {
		nodes = append(nodes, member(fmt.Sprint(zone, i), zone))
	}
	return nodes
}

func TestWidenLeavesASufficientWindowAlone(t *testing.T) {
	table := zoneOf("", 100)
	if more := widen(placement{prefer: autoPreference, copies: 3}, table[:3], slices.Values(table)); len(more) > 0 {
		t.Errorf("it took %d more nodes", len(more))
	}
}

func TestWidenFindsASmallZoneBehindALargeOne(t *testing.T) {
	window := zoneOf("a", 5)
	table := slices.Concat(window, zoneOf("b", 100), zoneOf("c", 1))
	more := widen(placement{prefer: autoPreference, copies: 3}, window, slices.Values(table))
	if len(more) > 2*(3+maxWidening) || !members.Contains(more, ring.KeyID("b0")) || !members.Contains(more, ring.KeyID("c0")) {
		t.Errorf("the %d nodes that it took are too many, or lack a zone", len(more))
	}
}

func TestWidenDoubtsOnlyWhatCanHaveChanged(t *testing.T) {
	table := zoneOf("", 4)
	table[0].Metrics.Usage.Free = 0
	table[1].Metrics.Usage.Free, table[1].Fresh = 0, true
	table[2].Metrics.Profile.Policy.MaxObjectSize = 1
	table[3].Lost = true
	if more := widen(placement{prefer: autoPreference, copies: 3, size: 2}, nil, slices.Values(table)); len(more) != 1 || more[0].Name != "0" {
		t.Errorf("it took %v, want just the node that was full long ago", more)
	}
}

func TestRefusalsHaveTheKindThatAllShare(t *testing.T) {
	silent := errors.New("no answer")
	for _, c := range []struct {
		errs []error
		want michord.Kind
	}{
		{nil, michord.ErrUnavailable},
		{[]error{michord.ErrTooLarge, michord.ErrTooLarge}, michord.ErrTooLarge},
		{[]error{michord.ErrTooLarge, michord.ErrNoRoom}, michord.ErrNoRoom},
		{[]error{michord.ErrNoRoom, silent}, michord.ErrUnavailable},
	} {
		var r refusals
		for _, err := range c.errs {
			r.add("n", err)
		}
		if got := michord.KindOf(r.err()); got != c.want {
			t.Errorf("%v together are %q, want %q", c.errs, got, c.want)
		}
	}
}
