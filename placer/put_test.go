package placer_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/node"
	"github.com/michord/michord/objects"
)

var firstTwo = michord.PutOptions{Prefer: "min:rank", Copies: 2}

// event is an empty reader that does something when it is reached.
type event func()

func (e event) Read([]byte) (int, error) {
	e()
	return 0, io.EOF
}

// midway yields large, and calls happen in the middle of it.
func midway(happen func()) io.Reader {
	return io.MultiReader(bytes.NewReader(large[:len(large)/2]), event(happen), bytes.NewReader(large[len(large)/2:]))
}

// wantCopyOn checks that a holder can serve a body alone.
func (r simRing) wantCopyOn(holder int, p michord.Published, body []byte) {
	r.T.Helper()
	r.Cut(func(int, int) bool { return true })
	defer r.Cut(nil)
	obj, err := r.Host(holder).Node().GetRef(r.T.Context(), p.Ref, michord.GetOptions{})
	r.Must(err)
	defer obj.Body.Close()
	if got, err := io.ReadAll(obj.Body); err != nil || !bytes.Equal(got, body) {
		r.T.Fatalf("n%d gave %d of %d bytes: %v", holder, len(got), len(body), err)
	}
}

func TestBodiesAroundEachBoundary(t *testing.T) {
	run(t, 3, sim.Options{}, func(r simRing) {
		for _, boundary := range []int{4096, objects.ChunkSize, 2 * objects.ChunkSize} {
			for size := boundary - 1; size <= boundary+1; size++ {
				for _, declared := range []int64{0, int64(size)} {
					key, source := r.newKey(), iotest.DataErrReader(bytes.NewReader(large[:size]))
					_, err := r.Host(0).Node().Put(r.T.Context(), key, source, michord.PutOptions{Size: declared, Copies: 2})
					r.Must(err)
					r.Want(r.Host(1), key, large[:size])
				}
			}
		}
	})
}

func TestDeadCandidateGetsAStandIn(t *testing.T) {
	for _, body := range [][]byte{small, large} {
		run(t, 6, configured(ranks), func(r simRing) {
			key := r.keyAwayFrom("n0")
			r.Must(r.Host(0).Crash())
			began := time.Now()
			p := r.Put(r.Host(5), key, body, firstTwo)
			if r.wantHolders(p, "n1", "n2"); time.Since(began) > 2*time.Second {
				r.T.Errorf("the put took %v", time.Since(began))
			}
			r.wantCopyOn(2, p, body)
		})
	}
}

func TestSlowCandidateKeepsNoStrayCopy(t *testing.T) {
	run(t, 6, configured(ranks), func(r simRing) {
		r.Cut(func(from, to int) bool { return from == 0 && to == 5 })
		r.wantHolders(r.Put(r.Host(5), r.keyAwayFrom("n0"), small, firstTwo), "n1", "n2")
		r.Cut(nil)
		time.Sleep(time.Second) // far less than it takes to reclaim one
		r.wantBodies(2)
	})
}

func TestHolderThatDiesMidUploadIsReplaced(t *testing.T) {
	run(t, 6, configured(ranks), func(r simRing) {
		p, err := r.Host(5).Node().Put(r.T.Context(), r.keyAwayFrom("n0"), midway(func() { r.Must(r.Host(0).Crash()) }), firstTwo)
		r.Must(err)
		r.wantHolders(p, "n1", "n2")
		r.wantCopyOn(2, p, large)
	})
}

// limitObjectSize makes n0 refuse large once it has seen how large it is.
func limitObjectSize(i int, cfg *node.Config) {
	if ranks(i, cfg); i == 0 {
		cfg.MaxObjectSize = 1 << 20
	}
}

func TestHolderThatRefusesMidUploadIsReplaced(t *testing.T) {
	run(t, 6, configured(limitObjectSize), func(r simRing) {
		p := r.Put(r.Host(5), "two", large, firstTwo)
		r.wantHolders(p, "n1", "n2")
		r.wantBodies(2)

		// A stream cannot be read twice, so one copy has to get through.
		_, err := r.tryPut(5, "one", large, michord.PutOptions{Prefer: "min:rank", Copies: 1})
		r.WantKind(err, michord.ErrTooLarge)
		r.wantHolders(r.Put(r.Host(5), "one", large, michord.PutOptions{Prefer: "min:rank", Copies: 1, Size: int64(len(large))}), "n1")
		r.wantCopyOn(2, p, large)
	})
}

func TestRefusedPutLeavesNoBody(t *testing.T) {
	run(t, 4, configured(ranks), func(r simRing) {
		r.Put(r.Host(0), "key", []byte("old"), michord.PutOptions{})
		refused := func(name string, body io.Reader, opts michord.PutOptions, kind michord.Kind) {
			r.T.Helper()
			if _, err := r.Host(3).Node().Put(r.T.Context(), "key", body, opts); !errors.Is(err, kind) {
				r.T.Errorf("%s: got %v, want kind %q", name, err, kind)
			}
			r.wantBodies(0)
			r.Want(r.Host(1), "key", []byte("old"))
		}
		for _, body := range [][]byte{small, large} {
			size := int64(len(body))
			refused("exists", bytes.NewReader(body), michord.PutOptions{IfAbsent: true}, michord.ErrCondition)
			refused("another generation", bytes.NewReader(body), michord.PutOptions{IfGeneration: 1 << 60}, michord.ErrCondition)
			refused("too short", bytes.NewReader(body), michord.PutOptions{Size: size + 1}, michord.ErrInvalid)
			refused("too long", bytes.NewReader(body), michord.PutOptions{Size: size - 1}, michord.ErrInvalid)
			refused("cut", io.MultiReader(bytes.NewReader(body), iotest.ErrReader(io.ErrUnexpectedEOF)), michord.PutOptions{}, michord.ErrInvalid)
		}
		overtaken := midway(func() { r.Put(r.Host(0), "key", []byte("old"), michord.PutOptions{}) })
		refused("overtaken", overtaken, michord.PutOptions{IfGeneration: r.Stat("key").Generation}, michord.ErrCondition)

		unread := event(func() { r.T.Error("the body of a put that was bound to fail was read") })
		for i, opts := range []michord.PutOptions{
			{Prefer: "fastest"}, {Copies: -1}, {Copies: michord.MaxCopies + 1}, {TTL: -1}, {Size: -1},
			{ContentType: "a\nb"}, {ContentType: strings.Repeat("a", 256)}, {IfAbsent: true, IfGeneration: 1},
		} {
			refused(fmt.Sprint("bad options ", i), unread, opts, michord.ErrInvalid)
		}
	})
}

func TestPutGivenUpLeavesNoBody(t *testing.T) {
	giveUp := func(r simRing, after time.Duration, body io.Reader) {
		r.T.Helper()
		ctx, cancel := context.WithTimeout(r.T.Context(), after)
		defer cancel()
		_, err := r.Host(4).Node().Put(ctx, "key", body, firstTwo)
		r.WantKind(err, michord.ErrUnavailable)
		time.Sleep(time.Second) // far less than it takes to reclaim one
		r.wantBodies(0)
	}
	t.Run("while the holders write", func(t *testing.T) {
		run(t, 5, sim.Options{Configure: ranks, DiskLatency: 50 * time.Millisecond}, func(r simRing) {
			giveUp(r, 15*time.Millisecond, bytes.NewReader(small))
		})
	})
	t.Run("while a holder is replaced", func(t *testing.T) {
		run(t, 5, configured(limitObjectSize), func(r simRing) {
			giveUp(r, 2*time.Second, midway(func() { r.Must(r.Host(2).Crash()) }))
		})
	})
}
