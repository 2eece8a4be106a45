package placer_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

// The hosts of one continent, by index.
var west, middle, east = []int{0, 1, 2}, []int{3, 4, 5}, []int{6, 7, 8}

// onContinents runs a test on nine nodes whose coordinates have settled. The
// continents are in a line, 100 ms apart.
func onContinents(t *testing.T, configure func(int, *node.Config), test func(r simRing)) {
	t.Helper()
	rtt := func(a, b int) time.Duration { return 10*inLine(a/3, b/3) + 2*trip }
	run(t, 9, sim.Options{RTT: rtt, Configure: configure}, func(r simRing) {
		time.Sleep(30 * time.Second)
		test(r)
	})
}

// continents has the first host of each holder's continent, in order.
func (r simRing) continents(holders []string) (firsts []int) {
	for _, name := range holders {
		firsts = append(firsts, r.Named(name).Index/3*3)
	}
	return slices.Sorted(slices.Values(firsts))
}

// watched is an object whose moves are counted.
type watched struct {
	simRing
	michord.Pointer
	body  []byte
	moves int
}

func (r simRing) watch(body []byte, opts michord.PutOptions) *watched {
	return &watched{simRing: r, Pointer: r.Put(r.Host(4), r.newKey(), body, opts).Pointer, body: body}
}

// readFor has each reader read by the latest ref, so often a second.
func (w *watched) readFor(span time.Duration, often int, readers ...int) {
	w.T.Helper()
	for end := time.Now().Add(span); time.Now().Before(end); {
		errs := make(chan error, often*len(readers))
		for i := range cap(errs) {
			go func() {
				_, err := simtest.Read(w.Host(readers[i%len(readers)]).Node().GetRef(w.T.Context(), w.Ref, michord.GetOptions{}))
				errs <- err
			}()
		}
		time.Sleep(time.Second)
		for range cap(errs) {
			w.Must(<-errs)
		}
		w.look()
	}
}

// look checks that a move changes nothing but one holder.
func (w *watched) look() {
	w.T.Helper()
	was := w.Pointer
	w.Pointer = w.Stat(w.Key)
	if !slices.Equal(w.Holders, was.Holders) {
		w.moves++
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(w.Holders)))
	if w.Generation != was.Generation || w.SHA256 != was.SHA256 || fmt.Sprint(w.Expires) != fmt.Sprint(was.Expires) || len(distinct) != len(was.Holders) {
		w.T.Fatalf("the pointer went from %+v to %+v", was, w.Pointer)
	}
}

func (w *watched) wantOn(continents ...int) {
	w.T.Helper()
	if got := w.continents(w.Holders); !slices.Equal(got, continents) {
		w.T.Fatalf("after %d moves the copies are on %v, want them on the continents of %v", w.moves, w.Holders, continents)
	}
}

func TestPreferReadersCoversTwoDistantGroups(t *testing.T) {
	onContinents(t, nil, func(r simRing) {
		r.watch(small, michord.PutOptions{Prefer: michord.PreferSuccessor}).readFor(10*time.Second, 1, slices.Concat(west, east)...)
		r.spread()
		for _, prefer := range []michord.Preference{michord.PreferReaders, michord.PreferAuto} {
			// Plain Chord would put both copies on one continent.
			key := r.newKey()
			for chord := r.Successors(key); chord[0].Index/3 != chord[1].Index/3; chord = r.Successors(key) {
				key = r.newKey()
			}
			p := r.Put(r.Host(4), key, small, michord.PutOptions{Prefer: prefer, Copies: 2})
			if !slices.Equal(r.continents(p.Holders), []int{west[0], east[0]}) {
				r.T.Errorf("%s picked %v because %q", prefer, p.Holders, p.Reasons)
			}
		}
	})
}

func TestCopiesFollowTheirReadersAndComeToRest(t *testing.T) {
	onContinents(t, nil, func(r simRing) {
		w := r.watch(small, michord.PutOptions{Copies: 1, TTL: time.Hour})
		first := w.Pointer
		for _, readers := range [][]int{west, east} {
			w.readFor(50*time.Second, 1, readers...)
			w.wantOn(readers[0])
			moves := w.moves
			if w.readFor(simtest.Scaled(40*time.Second, 15*time.Second), 1, readers...); w.moves != moves {
				r.T.Errorf("a copy among its readers moved %d more times", w.moves-moves)
			}
		}

		// The first ref names a holder that has dropped its copy.
		r.Eventually(func() error {
			if byName, total := r.Held(); total != 1 || byName[first.Holders[0]] != 0 {
				return fmt.Errorf("the nodes hold %v", byName)
			}
			return nil
		})
		r.wantServed(map[string]int64{w.Holders[0]: 1}, func() { r.getRef(middle[2], first.Ref, small) })
	})
}

func TestBusyObjectKeepsACopyWithEachGroupOfReaders(t *testing.T) {
	onContinents(t, nil, func(r simRing) {
		w := r.watch(small[:100], michord.PutOptions{Prefer: michord.PreferReaders})
		w.wantOn(west[0], middle[0], east[0])
		if w.readFor(6*time.Second, simtest.Scaled(100, 40), slices.Concat(west, middle, east)...); w.moves > 0 {
			r.T.Errorf("the copies moved %d times, to %v", w.moves, w.Holders)
		}
	})
}

func TestCopiesDoNotChaseReadersThatTakeTurns(t *testing.T) {
	onContinents(t, nil, func(r simRing) {
		w := r.watch(small[:100], michord.PutOptions{Prefer: michord.PreferReaders, Copies: 1})
		for range simtest.Scaled(20, 17) {
			w.readFor(2*time.Second, simtest.Scaled(10, 4), west...)
			w.readFor(2*time.Second, simtest.Scaled(10, 4), east...)
		}
		if w.moves > 2 { // one to the first who read, and one to between the two
			r.T.Errorf("the copy moved %d times", w.moves)
		}
	})
}

func TestCopiesStayPutOnALAN(t *testing.T) {
	run(t, 6, sim.Options{RTT: func(int, int) time.Duration { return time.Millisecond }}, func(r simRing) {
		w := r.watch(small, michord.PutOptions{Copies: 1})
		if w.readFor(20*time.Second, 5, r.Any(r.Named(w.Holders[0])).Index); w.moves > 0 {
			r.T.Errorf("the copy moved to %v", w.Holders)
		}
	})
}

func TestFollowingKeepsEveryLimit(t *testing.T) {
	configure := func(i int, cfg *node.Config) {
		cfg.Zone, cfg.Tags = fmt.Sprint("z", i/3), map[string]string{"east": fmt.Sprint(slices.Contains(east, i))}
		if slices.Contains(east, i) {
			cfg.MaxObjectSize = int64(len(small))
		}
	}
	onContinents(t, configure, func(r simRing) {
		for _, c := range []struct {
			body []byte
			opts michord.PutOptions
			on   []int
		}{
			{small, michord.PutOptions{Copies: 1, Where: "east=false"}, []int{middle[0]}},
			{noise(len(small) + 1), michord.PutOptions{Copies: 1}, []int{middle[0]}},
			{small, michord.PutOptions{}, []int{west[0], middle[0], east[0]}},
			{small, michord.PutOptions{Copies: 1, Prefer: michord.PreferSelf}, []int{middle[0]}},
		} {
			w := r.watch(c.body, c.opts)
			w.readFor(15*time.Second, 3, east...)
			w.wantOn(c.on...)
		}
	})
}

func TestSmallRangesDoNotMoveALargeBody(t *testing.T) {
	onContinents(t, nil, func(r simRing) {
		w := r.watch(large, michord.PutOptions{Copies: 1})
		reader := (r.Named(w.Holders[0]).Index + 3) % 9
		for range simtest.Scaled(60, 30) {
			r.get(reader, w.Key, michord.GetOptions{Length: 1}, large[:1])
		}
		r.spread()
		if w.look(); w.moves > 0 {
			r.T.Errorf("the copy moved to %v", w.Holders)
		}
	})
}

func TestMoveYieldsToWhatHappensMeanwhile(t *testing.T) {
	body := large[:500_000]
	// A copy takes five seconds at this rate. Reads are not held to it.
	slow := func(_ int, cfg *node.Config) { cfg.Bandwidth = 100_000 }
	for _, event := range []string{"nothing", "overwrite", "delete", "new holder dies", "old holder leaves"} {
		t.Run(event, func(t *testing.T) {
			onContinents(t, slow, func(r simRing) {
				w := r.watch(body, michord.PutOptions{Prefer: michord.PreferReaders, Copies: 1})
				holder, successor := r.Named(w.Holders[0]), r.Successors(w.Key)[0]
				reader := slices.DeleteFunc(r.Successors(w.Key)[1:], func(h *sim.Host) bool { return h.Index/3 == holder.Index/3 })[0]
				if w.readFor(4*time.Second, simtest.Scaled(6, 5), reader.Index); w.moves > 0 {
					r.T.Fatal("the move ended before anything could happen")
				}
				want, bodies := body, int64(1)
				switch event {
				case "overwrite":
					want = small
					r.Put(holder, w.Key, want, michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1})
				case "delete":
					bodies = 0
					r.Must(holder.Node().Delete(r.T.Context(), w.Key, michord.DeleteOptions{}))
				case "new holder dies":
					r.Must(reader.Crash())
				case "old holder leaves":
					r.Must(holder.Node().Leave(r.Soon(), func(michord.Drain) {}))
					r.Must(holder.Stop())
				}
				time.Sleep(15 * time.Second)
				r.Eventually(func() error {
					if byName, total := r.Held(); total != bodies {
						return fmt.Errorf("the nodes hold %v", byName)
					}
					return nil
				})
				if event == "delete" {
					r.wantAbsent(successor.Index, w.Key, michord.GetOptions{})
					return
				}
				r.Want(r.Any(), w.Key, want)
				ends := map[string]*sim.Host{"nothing": reader, "overwrite": holder, "new holder dies": holder}[event]
				if got := r.Stat(w.Key).Holders; len(got) != 1 || ends != nil && got[0] != ends.Config.Name {
					r.T.Errorf("the body that %s held and %s read is on %v", holder.Config.Name, reader.Config.Name, got)
				}
			})
		})
	}
}
