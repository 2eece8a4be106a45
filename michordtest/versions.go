package michordtest

import (
	"errors"
	"fmt"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/tasks"
)

func testAbsent(t *caseRun) {
	key := t.prefix + "k"
	t.wantAbsent(key)
	t.wantKind("delete an absent key", t.store.Delete(t.ctx, key, michord.DeleteOptions{}), michord.ErrNotFound)
	_, err := t.store.Get(t.ctx, key, michord.GetOptions{Stale: true})
	t.wantKind("a stale get of a key that never was", err, michord.ErrNotFound)
	_, err = t.store.Stat(t.ctx, key, michord.StatOptions{Stale: true})
	t.wantKind("a stale stat of a key that never was", err, michord.ErrNotFound)
}

func testGenerations(t *caseRun) {
	key := t.prefix + "k"
	var last michord.Generation
	for round := range 2 {
		// The same bytes twice are still two versions.
		for i, size := range []int{10, 10, chunkSize, 10} {
			body := noise.Bytes(size, byte(round))
			p := t.put(key, body, michord.PutOptions{})
			if p.Generation <= last || p.Created != (i == 0) {
				t.Errorf("put %d of round %d: generation %d after %d, created %v", i, round, p.Generation, last, p.Created)
			}
			last = p.Generation
			t.wantVersion(key, last, body)
		}
		t.delete(key, michord.DeleteOptions{})
		t.wantAbsent(key)
	}
}

func testConditions(t *caseRun) {
	for _, size := range []int{10, chunkSize} {
		key, first, second := fmt.Sprint(t.prefix, size), noise.Bytes(size, 1), noise.Bytes(size, 2)
		refuse := func(what string, opts michord.PutOptions) {
			t.Helper()
			_, err := t.store.Put(t.ctx, key, plainReader(noise.Bytes(size, 3)), opts)
			t.wantKind("put "+what, err, michord.ErrCondition)
			if opts.IfGeneration != 0 {
				err = t.store.Delete(t.ctx, key, michord.DeleteOptions{IfGeneration: opts.IfGeneration})
				t.wantKind("delete "+what, err, michord.ErrCondition)
			}
		}
		refuse("at a generation of an absent key", michord.PutOptions{IfGeneration: 1})
		t.wantAbsent(key)

		old := t.put(key, first, michord.PutOptions{IfAbsent: true}).Generation
		refuse("if absent, of a present key", michord.PutOptions{IfAbsent: true})
		refuse("at a future generation", michord.PutOptions{IfGeneration: old + 1})
		t.wantVersion(key, old, first)

		current := t.put(key, second, michord.PutOptions{IfGeneration: old}).Generation
		refuse("at a past generation", michord.PutOptions{IfGeneration: old})
		t.wantVersion(key, current, second)

		t.delete(key, michord.DeleteOptions{IfGeneration: current})
		refuse("at a deleted generation", michord.PutOptions{IfGeneration: current})
		t.put(key, first, michord.PutOptions{IfAbsent: true})
	}
}

func testCreateRace(t *caseRun) {
	key := t.prefix + "k"
	racers := []byte{0, 1, 2, 3, 4, 5, 6, 7}
	body := func(racer byte) []byte { return noise.Bytes(int(racer)*inlineLimit/3+1, racer) }
	errs := tasks.Map(racers, len(racers), func(racer byte) error {
		_, err := t.store.Put(t.ctx, key, plainReader(body(racer)), michord.PutOptions{IfAbsent: true})
		return err
	})
	winners := 0
	for racer, err := range errs {
		if err != nil {
			t.wantKind("a loser's put", err, michord.ErrCondition)
			continue
		}
		winners++
		t.wantVersion(key, t.stat(key).Generation, body(byte(racer)))
	}
	if winners != 1 {
		t.Errorf("%d puts created one key", winners)
	}
}

func testTimeToLive(t *caseRun) {
	const brief, skew = 1500 * time.Millisecond, 100 * time.Millisecond
	lasting, renewed, expiring := t.prefix+"lasting", t.prefix+"renewed", t.prefix+"short"

	before := time.Now()
	p := t.put(lasting, noise.Bytes(chunkSize, 0), michord.PutOptions{TTL: time.Hour})
	if p.Expires == nil || p.Expires.Before(before.Add(time.Hour-skew)) || p.Expires.After(time.Now().Add(time.Hour+skew)) {
		t.Fatalf("put at %v for an hour, it expires at %v", before, p.Expires)
	}
	if got := t.stat(lasting).Expires; got == nil || !got.Equal(*p.Expires) {
		t.Errorf("put says that it expires at %v, and stat at %v", p.Expires, got)
	}

	t.put(renewed, []byte("brief"), michord.PutOptions{TTL: brief})
	forGood := t.put(renewed, []byte("for good"), michord.PutOptions{})

	before = time.Now()
	expired := t.put(expiring, noise.Bytes(chunkSize, 0), michord.PutOptions{TTL: brief})
	for {
		_, err := t.store.Stat(t.ctx, expiring, michord.StatOptions{})
		if errors.Is(err, michord.ErrNotFound) {
			break
		}
		if err != nil || !tasks.Sleep(t.ctx, 50*time.Millisecond) {
			t.Fatalf("waiting for %q to expire: %v", expiring, errors.Join(err, t.ctx.Err()))
		}
	}
	if lived := time.Since(before); lived < brief-skew {
		t.Errorf("an object with %v to live was gone after %v", brief, lived)
	}
	t.wantAbsent(expiring)
	t.wantKeys(michord.ListOptions{Prefix: t.prefix}, []string{lasting, renewed})
	t.wantVersion(renewed, forGood.Generation, []byte("for good"))

	t.wantKind("delete an expired key", t.store.Delete(t.ctx, expiring, michord.DeleteOptions{}), michord.ErrNotFound)
	_, err := t.store.Put(t.ctx, expiring, plainReader(nil), michord.PutOptions{IfGeneration: expired.Generation})
	t.wantKind("put at an expired generation", err, michord.ErrCondition)
	if p := t.put(expiring, nil, michord.PutOptions{IfAbsent: true}); !p.Created || p.Generation <= expired.Generation {
		t.Errorf("after generation %d expired, a put gave %+v", expired.Generation, p)
	}
}
