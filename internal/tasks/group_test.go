package tasks

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestStopWaitsAndStartsNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, finished := NewGroup(t.Context()), false
		g.Go(func(ctx context.Context) {
			<-ctx.Done()
			time.Sleep(time.Second)
			finished = true
		})
		if g.Stop(); !finished {
			t.Error("Stop did not wait")
		}
		if g.Go(func(context.Context) {}) {
			t.Error("Go started a goroutine after Stop")
		}
	})
}

func TestEveryRunsAtOnceThenByPeriodOrTrigger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, bell, began := NewGroup(t.Context()), NewTrigger(), time.Now()
		var runs []int
		g.Every(10*time.Second, bell, func(context.Context) {
			runs = append(runs, int(time.Since(began).Seconds()))
			time.Sleep(2 * time.Second)
		})
		time.Sleep(13 * time.Second)
		for range 3 { // during the second run
			bell.Fire()
		}
		time.Sleep(14 * time.Second)
		if g.Stop(); !slices.Equal(runs, []int{0, 12, 14, 26}) {
			t.Errorf("it ran at %v seconds", runs)
		}
	})
}

func TestSleepEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if !Sleep(ctx, time.Second) || Sleep(ctx, time.Hour) || time.Since(began) != time.Minute {
			t.Errorf("wrong results after %v", time.Since(began))
		}
	})
}

func TestMapKeepsOrderAndLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for limit, rounds := range map[int]time.Duration{0: 6, 1: 6, 2: 3, 4: 2, 100: 1} {
			began := time.Now()
			got := Map([]int{1, 2, 3, 4, 5, 6}, limit, func(i int) int {
				time.Sleep(time.Second)
				return -i
			})
			if !slices.Equal(got, []int{-1, -2, -3, -4, -5, -6}) || time.Since(began) != rounds*time.Second {
				t.Errorf("limit %d: got %v after %v", limit, got, time.Since(began))
			}
		}
	})
}
