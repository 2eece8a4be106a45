package bench

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/topology"
)

func TestSitesPublishesFirstAndRunsEveryNode(t *testing.T) {
	opts := mustComplete(t, PlacementOptions{Workload: WorkloadSites, Topology: topology.World(210, 1)})
	events, overwrites := opts.Workload.events(opts), 0
	for i, e := range events {
		if publish := e.kind == "" && !e.overwrite; publish != (i < 2000) || e.kind != "" && e.kind != ReadByKey {
			t.Fatalf("event %d is %+v", i, e)
		}
		if e.overwrite {
			overwrites++
		}
	}
	span := events[len(events)-1].at - events[2000].at
	if opts.Nodes != 210 || opts.Skew != 0.99 || len(events) != 66_000 || overwrites != 640 || span.Round(time.Second) != 3*time.Minute {
		t.Errorf("%d nodes have %d events, with %d overwrites in %v", opts.Nodes, len(events), overwrites, span)
	}
	if none := mustComplete(t, PlacementOptions{Workload: WorkloadSites, Writes: -1}); none.overwrites() != 0 {
		t.Errorf("a negative share gives %d overwrites", none.overwrites())
	}
}

func TestSitesRefusesBadOptions(t *testing.T) {
	for _, opts := range []PlacementOptions{
		{Writes: 0.1}, {Workload: WorkloadSites, Writes: 1.5}, {Workload: WorkloadSites, Writes: math.NaN()},
		{Workload: WorkloadSites, ReadKind: ReadStale}, {Workload: WorkloadSites, Writes: 1, ObjectSize: 1 << 20},
	} {
		if _, err := Placement(t.Context(), opts); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%+v: %v", opts, err)
		}
	}
}

func TestLeasesAndTheCacheShortenReadsAtSites(t *testing.T) {
	r, err := Placement(t.Context(), PlacementOptions{
		Workload: WorkloadSites, Nodes: 8, Publishes: 40, Reads: 800, Writes: 0.02, Duration: 15 * time.Second, Seed: 1,
		Systems: []System{SystemChordOneHop, SystemChordLeased, SystemAutoMirrored},
	})
	if err != nil {
		t.Fatal(err)
	}
	for i, s := range r.Systems {
		leased := s.System != SystemChordOneHop
		if s.Failed > 0 || s.PutMeanMS <= 0 || s.OverwriteMeanMS <= 0 || (s.LeasedReads > 0) != leased || (s.CacheHits > 0) != leased {
			t.Fatalf("%+v", s)
		}
		if row := r.Rows[i]; row.Count != 784 || leased && row.MeanMS > 0.7*r.Rows[0].MeanMS {
			t.Errorf("%s made %d reads in %.1f ms, against %.1f", s.System, row.Count, row.MeanMS, r.Rows[0].MeanMS)
		}
	}
	if text := r.Text(); !strings.Contains(text, "16 overwrites and 784 reads") || !strings.Contains(text, "overwrite mean ms") {
		t.Errorf("the report is:\n%s", text)
	}
}

func TestAnInvalidVersionFailsARead(t *testing.T) {
	// The second store misses the overwrite, as a node would that kept a revoked grant.
	current, behind := new(michordtest.MemStore), new(michordtest.MemStore)
	if _, err := behind.Put(t.Context(), "key", strings.NewReader("old"), michord.PutOptions{}); err != nil {
		t.Fatal(err)
	}
	var log versionLog
	for _, body := range []string{"old", "new"} {
		if _, err := log.put(t.Context(), current, "key", []byte(body), michord.PutOptions{}); err != nil {
			t.Fatal(err)
		}
	}
	if err := log.read(t.Context(), current, "key"); err != nil {
		t.Error(err)
	}
	if err := log.read(t.Context(), behind, "key"); err == nil || !strings.Contains(err.Error(), "not linearizable") {
		t.Errorf("a read of the old version: %v", err)
	}
	log.offer("another")
	for sum, says := range map[string]string{"unknown": "never put", "another": "two bodies"} {
		if err := log.check("key", 0, log.latest(), sum); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("the body %s: %v", sum, err)
		}
	}
}
