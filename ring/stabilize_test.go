package ring

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestAdjacentNodesKilledAreDropped(t *testing.T) {
	for _, c := range []struct{ count, killed int }{
		{2, 1}, {3, 2}, {24, 1}, {24, successorCount - 1}, {24, successorCount + 4}, {12, 11},
	} {
		t.Run(fmt.Sprint(c.killed, " of ", c.count), func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				hosts := w.newRing(c.count)
				dead, alive := hosts[:c.killed], hosts[c.killed:]
				for _, h := range dead {
					h.kill()
				}
				t.Logf("the ring closed after %v", w.waitClosed(alive, time.Minute))
				for _, h := range alive {
					for _, d := range dead {
						if m, _ := h.Member(d.id); !m.Lost {
							t.Errorf("%s still counts on %s", h.name, d.name)
						}
					}
				}
				w.waitForFingers(alive, time.Minute)
				w.checkLookups(alive, 5)
			})
		})
	}
}

func TestLossyRingSuspectsNobody(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(10)
		before := hosts[0].Epoch()
		w.net.SetLoss(0.05)
		time.Sleep(time.Minute)
		w.must(closed(hosts))
		if after := hosts[0].Epoch(); after != before {
			t.Errorf("the membership changed %d times", after-before)
		}
	})
}

func TestEachInconsistencyIsFound(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(5)
		for want, spoil := range map[string]func(*View){
			" has not found its successors yet":                          func(v *View) { slices.Reverse(v.Successors) },
			" has not found its predecessor, " + hosts[1].name + ", yet": func(v *View) { v.Predecessor = &hosts[0].id },
			" has not heard of every change to the ring yet":             func(v *View) { v.Routes++ },
		} {
			all := views(hosts)
			spoil(&all[2])
			if problems := Inconsistencies(all); !slices.Equal(problems, []string{hosts[2].name + want}) {
				t.Errorf("got %q, want %q", problems, hosts[2].name+want)
			}
		}
		if problems := Inconsistencies(views(hosts[1:])); len(problems) != 4 {
			t.Errorf("with a node missing, got %q, want a problem at each of the others", problems)
		}
	})
}
