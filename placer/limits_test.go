package placer_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

func TestWhereIsAHardLimit(t *testing.T) {
	labelled := configured(func(i int, cfg *node.Config) {
		cfg.Zone, cfg.Tags = []string{"eu", "us"}[i/3], map[string]string{"disk": []string{"ssd", "tape"}[i%2]}
	})
	run(t, 6, labelled, func(r simRing) {
		for _, prefer := range []michord.Preference{"auto", "load", "self", "successor"} {
			r.wantHolders(r.Put(r.Host(5), r.newKey(), []byte("tiny"), michord.PutOptions{Prefer: prefer, Where: "zone=eu, disk=ssd"}), "n0", "n2")
		}
		for where, kind := range map[string]michord.Kind{"zone=mars": michord.ErrNoMatch, "zone=us,name=n0": michord.ErrNoMatch, "eu": michord.ErrInvalid} {
			_, err := r.tryPut(5, "key", small, michord.PutOptions{Where: where})
			r.WantKind(err, kind)
		}
		r.wantBodies(8)

		r.Must(r.Host(4).Crash())
		for range 2 { // before the ring knows, and after
			_, err := r.tryPut(5, "key", small, michord.PutOptions{Where: "name=n4"})
			r.WantKind(err, michord.ErrUnavailable)
			r.spread()
		}
	})
}

func TestCopiesAreSpreadOverZones(t *testing.T) {
	zoned := configured(func(i int, cfg *node.Config) {
		ranks(i, cfg)
		cfg.Zone = []string{"a", "a", "a", "a", "b", "b", "c"}[i]
	})
	run(t, 7, zoned, func(r simRing) {
		for _, body := range [][]byte{small, large} {
			p := r.Put(r.Host(3), r.newKey(), body, michord.PutOptions{Prefer: "min:rank", Copies: 5})
			if !slices.Equal(p.Holders, []string{"n0", "n4", "n6", "n1", "n5"}) || p.Reasons[1] != "has rank 4 (the best in another zone)" {
				r.T.Errorf("the copies are on %v because %q", p.Holders, p.Reasons)
			}
		}
	})
}

func TestShortPutIsCompletedWhenNodesAppear(t *testing.T) {
	run(t, 2, sim.Options{}, func(r simRing) {
		for copies, want := range map[int]int{0: 3, 1: 1, 4: 4} {
			p := r.Put(r.Host(0), fmt.Sprint(want), small, michord.PutOptions{Copies: copies})
			if p.Copies != want || len(p.Holders) != min(want, 2) {
				r.T.Errorf("for %d copies, it has %v of %d", copies, p.Holders, p.Copies)
			}
		}
		r.wantBodies(2 + 1 + 2)
		r.Add(3)
		r.Eventually(func() error {
			if byName, total := r.Held(); total != 3+1+4 {
				return fmt.Errorf("the nodes hold %v", byName)
			}
			return nil
		})
	})
}

func TestStoragePolicies(t *testing.T) {
	for _, c := range []struct {
		name  string
		limit func(*node.Config)
		ttl   time.Duration // of the body that fits
		kind  michord.Kind
		says  string
	}{
		{"capacity", func(cfg *node.Config) { cfg.Capacity = 9 << 10 }, 0, michord.ErrNoRoom, "n0 has only 1.0 KiB free"},
		{"objects", func(cfg *node.Config) { cfg.MaxObjects = 1 }, 0, michord.ErrNoRoom, "n0 holds its limit of 1 objects"},
		{"size", func(cfg *node.Config) { cfg.MaxObjectSize = 8 << 10 }, 0, michord.ErrTooLarge, "n0 takes no object over 8.0 KiB"},
		{"life", func(cfg *node.Config) { cfg.MaxTTL = time.Hour }, time.Hour, michord.ErrNoRoom, "time to live of at most 1h"},
	} {
		limited := configured(func(i int, cfg *node.Config) {
			if ranks(i, cfg); i == 0 {
				c.limit(cfg)
			}
		})
		t.Run(c.name, func(t *testing.T) {
			run(t, 3, limited, func(r simRing) {
				r.wantHolders(r.Put(r.Host(1), "fits", small, michord.PutOptions{Prefer: "min:rank", Copies: 1, TTL: c.ttl}), "n0")
				for range 2 { // before the publisher has n0's new metrics, and after
					for _, body := range [][]byte{large[:len(small)+1], large[:100<<10]} {
						r.wantHolders(r.Put(r.Host(2), r.newKey(), body, michord.PutOptions{Prefer: "min:rank", Copies: 1}), "n1")
						_, err := r.tryPut(2, "refused", body, michord.PutOptions{Where: "name=n0"})
						if r.WantKind(err, c.kind); !strings.Contains(err.Error(), c.says) {
							r.T.Errorf("%q does not say %q", err, c.says)
						}
					}
					r.spread()
				}
				r.wantBodies(5)
			})
		})
	}
}

func TestRoomJustFreedIsFound(t *testing.T) {
	run(t, 3, sim.Options{}, func(r simRing) {
		r.Host(0).SetFree(200 << 20) // inside the margin that is kept for pointers
		r.spread()
		_, err := r.tryPut(1, "key", small, michord.PutOptions{Where: "name=n0"})
		r.WantKind(err, michord.ErrNoRoom)
		r.Host(0).SetFree(1 << 30)
		time.Sleep(250 * time.Millisecond) // until the node next measures its disk
		r.wantHolders(r.Put(r.Host(1), "key", small, michord.PutOptions{Where: "name=n0"}), "n0")
	})
}

// Every publisher rushes to the empty node, on metrics that say that it has room.
func TestNoNodeIsOverfilled(t *testing.T) {
	for _, body := range [][]byte{small, large[:100<<10]} {
		capacities := []int64{3, 10, 5, 16, 12} // in bodies
		sized := configured(func(i int, cfg *node.Config) { cfg.Capacity = capacities[i]*int64(len(body)) + 100 })
		run(t, 4, sized, func(r simRing) {
			stored := int64(0)
			rush := func(puts int) {
				keys := make([]string, puts)
				for i := range keys {
					keys[i] = r.newKey()
				}
				for _, err := range tasks.Map(keys, puts, func(key string) error {
					via := int(key[len(key)-1]) % 4
					_, err := r.tryPut(via, key, body, michord.PutOptions{Prefer: michord.PreferSpace, Copies: 1, Size: int64(len(body))})
					return err
				}) {
					if err == nil {
						stored++
					} else if !errors.Is(err, michord.ErrNoRoom) {
						r.T.Error(err)
					}
				}
			}
			rush(24)
			r.Add(1)
			r.spread()
			rush(40)
			for _, n := range r.Settle().Nodes {
				if want := capacities[r.Named(n.Name).Index]; n.Objects != want || n.Bytes != want*int64(len(body)) {
					r.T.Errorf("%s holds %d bodies, of %d bytes in all, and has room for %d", n.Name, n.Objects, n.Bytes, want)
				}
			}
			r.wantBodies(stored)
		})
	}
}
