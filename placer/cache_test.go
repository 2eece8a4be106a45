package placer

import (
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
)

func version(key string, generation michord.Generation) pointers.Entry {
	return pointers.Entry{Key: key, Record: pointers.Record{Generation: generation}}
}

// Each operation begins, takes effect and ends in steps of its own, among those
// of others. What the cache lets a stale read return is never from before a write
// that has ended.
func TestCacheNeverGoesBehindItsOwnWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := newPointerCache()
		// A state's index is its generation, and the zero entry is a deleted key.
		history, floor := []pointers.Entry{{}}, 0
		var steps []func()
		write := func(put bool) {
			var e pointers.Entry
			at := len(history)
			if put {
				e = version("k", michord.Generation(at))
			}
			history = append(history, e)
			steps = append(steps, func() { c.noteWrite("k", e); floor = max(floor, at) })
		}
		t.Repeat(map[string]func(*rapid.T){
			"put":    func(*rapid.T) { write(true) },
			"delete": func(*rapid.T) { write(false) },
			"read": func(t *rapid.T) {
				began, stale := c.beginRead(), rapid.Bool().Draw(t, "stale")
				steps = append(steps, func() {
					e := history[len(history)-1]
					if old := rapid.SampledFrom(history).Draw(t, "lagging"); stale && old.Key != "" {
						e = old
					}
					steps = append(steps, func() { c.noteRead("k", began, e, !stale || e.Key == "") })
				})
			},
			"step": func(t *rapid.T) {
				if len(steps) == 0 {
					t.Skip()
				}
				i := rapid.IntRange(0, len(steps)-1).Draw(t, "which")
				step := steps[i]
				steps = append(steps[:i], steps[i+1:]...)
				step()
			},
			"": func(t *rapid.T) {
				if e, _, fresh := c.get("k", time.Now()); fresh && int(e.Record.Generation) < floor {
					t.Fatalf("generation %d is fresh after the write %d", e.Record.Generation, floor)
				}
				for _, e := range history[:floor] {
					if e.Key != "" && !c.mayBeBehind(e) {
						t.Fatalf("generation %d is believed after the write %d", e.Record.Generation, floor)
					}
				}
			},
		})
	})
}

func TestCachedPointerAges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, e, began := newPointerCache(), version("k", 1), time.Now()
		e.Record.Expires = began.Add(time.Minute).UnixNano()
		start := c.beginRead()
		time.Sleep(time.Second) // a slow answer is old when it comes
		c.noteRead("k", start, e, true)
		for _, step := range []struct {
			age          time.Duration
			found, fresh bool
		}{{freshFor - 1, true, true}, {freshFor, true, false}, {time.Minute, false, false}} {
			time.Sleep(time.Until(began.Add(step.age)))
			if _, found, fresh := c.get("k", time.Now()); found != step.found || fresh != step.fresh {
				t.Errorf("after %v, found is %v and fresh is %v", step.age, found, fresh)
			}
		}
	})
}

func TestLinearizableReadSettlesTheCache(t *testing.T) {
	c := newPointerCache()
	c.noteWrite("k", pointers.Entry{})
	c.noteWrite("k", version("k", 9))
	c.noteRead("k", c.beginRead(), version("k", 3), true)
	if e, _, fresh := c.get("k", time.Now()); !fresh || e.Record.Generation != 3 || c.mayBeBehind(e) {
		t.Errorf("generation %d is cached, and fresh is %v", e.Record.Generation, fresh)
	}
}

func TestCacheIsBoundedAndKeepsNoMisses(t *testing.T) {
	c := newPointerCache()
	if c.noteRead("k", c.beginRead(), pointers.Entry{}, true); c.entries.Len() != 0 {
		t.Error("a key that was never found takes a place")
	}
	for i := range maxCached + 10 {
		key := string(rune(i))
		c.noteWrite(key, version(key, 1))
	}
	if c.entries.Len() != maxCached {
		t.Errorf("%d pointers are cached", c.entries.Len())
	}
}
