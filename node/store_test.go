package node_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/node"
)

func TestConformance(t *testing.T) {
	for _, count := range []int{1, 2, simtest.Scaled(7, 4)} {
		t.Run(fmt.Sprint(count, " nodes"), func(t *testing.T) {
			simtest.Run(t, count, sim.Options{}, func(r simtest.Ring) { michordtest.TestStore(r.T, r.Host(count-1).Node()) })
		})
	}
}

func TestArcsSplitAsNodesJoin(t *testing.T) {
	keys := simtest.Scaled(300, 100)
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		generations := map[string]michord.Generation{}
		for i := range keys {
			key := fmt.Sprint("key-", i)
			generations[key] = r.Put(r.Any(), key, []byte(key), michord.PutOptions{}).Generation
		}
		for _, more := range []int{1, 1, simtest.Scaled(30, 10)} {
			r.Add(more)
			if status := r.Settle(); status.Arcs != len(r.Up()) {
				r.T.Errorf("%d nodes have %d arcs", len(r.Up()), status.Arcs)
			}
		}
		for key, generation := range generations {
			r.Want(r.Host(len(key)), key, []byte(key))
			if p, want := r.Stat(key), r.Successors(key)[0].Config.Name; p.Successor != want || p.Generation != generation {
				r.T.Errorf("%q is at %s, generation %d; want %s, %d", key, p.Successor, p.Generation, want, generation)
			}
			if next := r.Put(r.Any(), key, nil, michord.PutOptions{}).Generation; next <= generation {
				r.T.Errorf("the generation of %q fell from %d to %d across a split", key, generation, next)
			}
		}
		var listed int
		for opts := (michord.ListOptions{Limit: 70}); ; {
			page, err := r.Any().Node().List(r.T.Context(), opts)
			r.Must(err)
			if listed += len(page.Objects); page.Next == "" {
				break
			}
			if opts.After = page.Next; len(page.Objects) != opts.Limit {
				r.T.Errorf("a page that is not the last has %d pointers, want %d", len(page.Objects), opts.Limit)
			}
		}
		if listed != keys {
			r.T.Errorf("listed %d keys, want %d", listed, keys)
		}
	})
}

func TestTheFirstPutOfALoneNodeMatchesItsLabels(t *testing.T) {
	n, err := node.Start(t.Context(), node.Config{DataDir: t.TempDir(), Listen: "127.0.0.1:0", Zone: "eu", Tags: map[string]string{"disk": "ssd"}})
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	put := func(opts michord.PutOptions) {
		if _, err := n.Put(t.Context(), "k", strings.NewReader("v"), opts); err != nil {
			t.Errorf("%+v: %v", opts, err)
		}
	}
	put(michord.PutOptions{Where: "zone=eu,disk=ssd"})
	if err := n.SetMetric("price", 1); err != nil {
		t.Fatal(err)
	}
	put(michord.PutOptions{Where: "zone=eu", Prefer: "min:price"})
}
