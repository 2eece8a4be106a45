package churn_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/churn"
)

func TestSchedulesOfFaultsLoseNothing(t *testing.T) {
	schedules := 4
	if testing.Short() {
		schedules = 1
	}
	r, err := churn.Run(t.Context(), churn.Options{Seed: 1, Schedules: schedules})
	if err != nil || len(r.Failures) > 0 {
		t.Fatalf("%v: %+v", err, r)
	}
	if r.Schedules != schedules || r.Operations < 1000*schedules || len(r.Faults) < 3+schedules || r.Availability < 0.5 {
		t.Errorf("too little happened: %+v", r)
	}
	if r.LeasedReads < 200*schedules || r.CacheHits == 0 || r.WatchEvents < 100*schedules || r.WatchResumes == 0 {
		t.Errorf("leases, caches or watches were hardly used: %+v", r)
	}
}

func TestTurnoverLosesNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("five virtual minutes are long under the race detector")
	}
	r, err := churn.Run(t.Context(), churn.Options{Scenario: churn.Turnover, Nodes: 8, Duration: 5 * time.Minute, Seed: 1})
	if err != nil || len(r.Failures) > 0 {
		t.Fatalf("%v: %+v", err, r)
	}
	if r.Faults["death"] == 0 || r.Faults["death"]+r.Faults["join"] != 5 || r.Arcs != r.Nodes || r.Availability < 0.99 {
		t.Errorf("%+v", r)
	}
}

func TestChurnRefusesBadOptions(t *testing.T) {
	for _, opts := range []churn.Options{{Scenario: "storm"}, {Nodes: 2}, {Nodes: 201}, {Schedules: -1}, {Duration: time.Second}} {
		if _, err := churn.Run(t.Context(), opts); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%+v: %v", opts, err)
		}
	}
}

func TestChurnEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := churn.Run(ctx, churn.Options{Schedules: 1000}); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}
