package ring

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func TestSettledRingHasEveryLinkWarm(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(40)
		w.within(15*time.Second, func() error {
			for _, h := range hosts {
				for _, other := range hosts {
					m, _ := h.Member(other.id)
					if _, linked := h.cfg.Endpoint.RTT(other.id); other != h && (!linked || !m.Measured || m.RTT != testRTT) {
						return fmt.Errorf("from %s to %s: linked is %v, and the RTT %v", h.name, other.name, linked, m.RTT)
					}
				}
			}
			return nil
		})
	})
}

func TestWarmingIsBoundedAndKeepsUp(t *testing.T) {
	const nodes, self = 2000, 100
	synctest.Test(t, func(t *testing.T) {
		var ids []ID
		for i := range nodes {
			ids = append(ids, ID{byte(i >> 8), byte(i)})
		}
		r := ringWithRoutes(ids[self], ids...)
		r.routes.set(r.routes.byID[ids[self+1]].node, true)

		warmer := linkWarmer{ring: r}
		for began := time.Now(); time.Since(began) < 3*coldAfter; time.Sleep(period) {
			due := warmer.due()
			if len(due) > fanOut {
				t.Fatalf("one round pings %d nodes", len(due))
			}
			for _, peer := range due {
				r.routes.byID[peer.ID].askedAt = time.Now()
			}
		}
		for i := range nodes {
			ahead := (i - self + nodes) % nodes
			want := ahead > 1 && min(ahead, nodes-ahead) <= warmEachSide // the next is lost
			asked := r.routes.byID[ids[i]].askedAt
			if want && time.Since(asked) > coldAfter+time.Minute || !want && !asked.IsZero() {
				t.Fatalf("the node %d ahead was last pinged at %v, and it is now %v", ahead, asked, time.Now())
			}
		}
	})
}
