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

func (h *host) queuedSamples() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.loadGossip.outgoing(h.ownRoute().node)) / sampleBytes
}

func TestLoadSamplesReachBeyondTheWindowAndThenStop(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(40)
		w.waitForFingers(hosts, time.Minute)
		wantQuiet := func(when string) {
			t.Helper()
			for range 10 {
				if i := slices.IndexFunc(hosts, func(h *host) bool { return h.queuedSamples() > 0 }); i >= 0 {
					t.Fatalf("%s, %s is passing on samples", when, hosts[i].name)
				}
				time.Sleep(period)
			}
		}
		wantQuiet("in an idle ring")

		// To send every node a heartbeat in rotation would take several times as long.
		busy := hosts[0]
		for _, served := range []int64{1 << 20, 0} {
			busy.served.Store(served)
			w.within(samplePeriod+3*period, func() error {
				for _, h := range hosts {
					if m, _ := h.Member(busy.id); m.Metrics.Served != served {
						return fmt.Errorf("%s believes that %s served %d, not %d", h.name, busy.name, m.Metrics.Served, served)
					}
				}
				return nil
			})
		}
		time.Sleep((sampleRepeats + 1) * samplePeriod)
		wantQuiet("once the load is gone")
	})
}

// ringOfTwo returns a Ring whose route table has one other node, and that entry.
func ringOfTwo() (r *Ring, other *route) {
	r = ringWithRoutes(ID{1}, ID{2})
	return r, r.routes.byID[ID{2}]
}

func packed(samples ...loadSample) (b []byte) {
	for _, p := range samples {
		one := p.pack()
		b = append(b, one[:]...)
	}
	return b
}

func TestOnlyANewSampleOfAKnownNodeIsTaken(t *testing.T) {
	news := loadSample{node: [8]byte{2}, incarnation: 7, serial: 12, served: 5, issued: 6, coordinate: metrics.Coordinate{-3, 4}}
	for name, change := range map[string]func(*loadSample){
		"the same again":      func(p *loadSample) { p.serial = news.serial },
		"an older one":        func(p *loadSample) { p.serial = news.serial - 1 },
		"another incarnation": func(p *loadSample) { p.incarnation++ },
		"an unknown node's":   func(p *loadSample) { p.node = [8]byte{1, 1} },
		"its own":             func(p *loadSample) { p.node = [8]byte{1} },
		"not a number":        func(p *loadSample) { p.issued = float32(math.NaN()) },
		"negative":            func(p *loadSample) { p.served = -1 },
		"infinite":            func(p *loadSample) { p.served = float32(math.Inf(1)) },
	} {
		r, other := ringOfTwo()
		next := news
		next.serial, next.served = 20, 99
		change(&next)
		r.loadGossip.receive(packed(news, next), &r.routes, r.self)
		if m := other.node.Metrics; m.Served != 5 || m.Issued != 6 || m.Coordinate != news.coordinate || !bytes.Equal(r.loadGossip.outgoing(r.ownRoute().node), packed(news)) {
			t.Errorf("after %s, the metrics are %+v, and %d samples are passed on", name, m, len(r.loadGossip.queue))
		}
	}
}

func FuzzReceiveSamples(f *testing.F) {
	var many []loadSample
	for serial := range uint32(2 * maxSamples) {
		many = append(many, loadSample{node: [8]byte{2}, incarnation: 7, serial: serial, served: 1})
	}
	f.Add(packed(many...))
	f.Add(packed(many[20])[:sampleBytes-1])
	f.Add(packed(loadSample{node: [8]byte{0xff}}, loadSample{node: [8]byte{1}, incarnation: 7, serial: 11, served: 1}))
	f.Fuzz(func(t *testing.T, b []byte) {
		r, other := ringOfTwo()
		r.loadGossip.receive(b, &r.routes, r.self)
		passed := len(r.loadGossip.queue)
		if r.loadGossip.receive(b, &r.routes, r.self); len(r.loadGossip.queue) != passed || passed > maxSamples {
			t.Errorf("%d samples are passed on, and %d once they have come again", passed, len(r.loadGossip.queue))
		}
		if own, m := r.routes.byID[r.self].node.Metrics, other.node.Metrics; own.Served != 0 || own.Issued != 0 || m.Served < 0 || m.Issued < 0 {
			t.Errorf("its own metrics are %+v, and the other's %+v", own, m)
		}
	})
}
