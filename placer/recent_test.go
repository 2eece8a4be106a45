package placer

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/metrics"
)

func TestRecentCorrectsAReportUntilTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r recentPicks
		m := member("a", "")
		m.Metrics.Usage = metrics.Usage{Objects: 1, Bytes: 10, Free: 100}
		r.add(m.Node, 30)
		r.add(m.Node, 30)
		if c := r.candidate(m); c.RecentPicks != 2 || c.Node.Metrics.Usage != (metrics.Usage{Objects: 3, Bytes: 70, Free: 40}) {
			t.Errorf("chosen %v times, with the usage %+v", c.RecentPicks, c.Node.Metrics.Usage)
		}
		time.Sleep(recentHalfLife)
		m.Serial++
		if c := r.candidate(m); c.RecentPicks != 1 || c.Node.Metrics.Usage != m.Metrics.Usage {
			t.Errorf("after a new report: chosen %v times, with the usage %+v", c.RecentPicks, c.Node.Metrics.Usage)
		}
	})
}

func TestRecentIsBounded(t *testing.T) {
	var r recentPicks
	for i := range 1500 {
		r.add(member(fmt.Sprint(i), "").Node, 1)
	}
	if len(r.nodes) > 1024 {
		t.Errorf("it remembers %d nodes", len(r.nodes))
	}
}
