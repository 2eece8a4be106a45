package main

import "testing"

func TestTheHeapsGoalIsSteadyWhenBusyAndGosOwnWhenIdle(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct {
		allocated, live uint64
		want            int
	}{
		{0, 0, 100}, {mib / 10, 5 * mib, 100}, {50 * mib, 0, 3900}, {50 * mib, 20 * mib, 700}, {900 * mib, 40 * mib, 300}, {900 * mib, 300 * mib, 100},
	} {
		if got := gcPercent(c.allocated, c.live); got != c.want {
			t.Errorf("%d bytes allocated and %d live give %d%%, want %d%%", c.allocated, c.live, got, c.want)
		}
	}
}
