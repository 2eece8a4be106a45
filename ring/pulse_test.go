package ring

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord/metrics"
)

func (h *host) pulsing() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.latestPulses()) / pulseBytes
}

func TestPulsesReachBeyondTheWindowAndThenStop(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(40)
		w.fingered(hosts, time.Minute)
		wantQuiet := func(when string) {
			t.Helper()
			for range 10 {
				if i := slices.IndexFunc(hosts, func(h *host) bool { return h.pulsing() > 0 }); i >= 0 {
					t.Fatalf("%s, %s is passing on pulses", when, hosts[i].name)
				}
				time.Sleep(period)
			}
		}
		wantQuiet("in an idle ring")

		// To greet every node in turn would take several times as long.
		busy := hosts[0]
		for _, served := range []int64{1 << 20, 0} {
			busy.served.Store(served)
			w.within(pulseEvery+3*period, func() error {
				for _, h := range hosts {
					if m, _ := h.Member(busy.id); m.Metrics.Served != served {
						return fmt.Errorf("%s believes that %s served %d, not %d", h.name, busy.name, m.Metrics.Served, served)
					}
				}
				return nil
			})
		}
		time.Sleep((pulseRepeats + 1) * pulseEvery)
		wantQuiet("once the load is gone")
	})
}

// listener is a node that knows one other.
func listener() (r *Ring, other *route) {
	r = knowing(ID{1}, ID{2})
	return r, r.routes.byID[ID{2}]
}

func packed(pulses ...pulse) (b []byte) {
	for _, p := range pulses {
		one := p.pack()
		b = append(b, one[:]...)
	}
	return b
}

func TestOnlyANewPulseOfAKnownNodeIsTaken(t *testing.T) {
	news := pulse{node: [8]byte{2}, incarnation: 7, serial: 12, served: 5, issued: 6, coordinate: metrics.Coordinate{-3, 4}}
	for name, change := range map[string]func(*pulse){
		"the same again":      func(p *pulse) { p.serial = news.serial },
		"an older one":        func(p *pulse) { p.serial = news.serial - 1 },
		"another incarnation": func(p *pulse) { p.incarnation++ },
		"a stranger's":        func(p *pulse) { p.node = [8]byte{1, 1} },
		"its own":             func(p *pulse) { p.node = [8]byte{1} },
		"not a number":        func(p *pulse) { p.issued = float32(math.NaN()) },
		"negative":            func(p *pulse) { p.served = -1 },
		"infinite":            func(p *pulse) { p.served = float32(math.Inf(1)) },
	} {
		r, other := listener()
		next := news
		next.serial, next.served = 20, 99
		change(&next)
		r.takePulses(packed(news, next))
		if m := other.node.Metrics; m.Served != 5 || m.Issued != 6 || m.Coordinate != news.coordinate || !bytes.Equal(r.latestPulses(), packed(news)) {
			t.Errorf("after %s, the metrics are %+v, and %d pulses are passed on", name, m, len(r.pulses.queue))
		}
	}
}

func FuzzTakePulses(f *testing.F) {
	var many []pulse
	for serial := range uint32(2 * maxPulses) {
		many = append(many, pulse{node: [8]byte{2}, incarnation: 7, serial: serial, served: 1})
	}
	f.Add(packed(many...))
	f.Add(packed(many[20])[:pulseBytes-1])
	f.Add(packed(pulse{node: [8]byte{0xff}}, pulse{node: [8]byte{1}, incarnation: 7, serial: 11, served: 1}))
	f.Fuzz(func(t *testing.T, b []byte) {
		r, other := listener()
		r.takePulses(b)
		passed := len(r.pulses.queue)
		if r.takePulses(b); len(r.pulses.queue) != passed || passed > maxPulses {
			t.Errorf("%d pulses are passed on, and %d once they have come again", passed, len(r.pulses.queue))
		}
		if own, m := r.routes.byID[r.self.ID].node.Metrics, other.node.Metrics; own.Served != 0 || own.Issued != 0 || m.Served < 0 || m.Issued < 0 {
			t.Errorf("its own metrics are %+v, and the other's %+v", own, m)
		}
	})
}
