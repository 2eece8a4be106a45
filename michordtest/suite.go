// Package michordtest is the one conformance suite of [michord.Store].
//
// The store needs room for a few MiB, and must be the only writer of its keys.
// The suite starts no subtests, so it also runs inside a synctest bubble.
package michordtest

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/michord/michord"
)

// caseLimit turns a hang into a failure that names its operation.
const caseLimit = 3 * time.Minute

// Case checks one promise of the Store.
type Case struct {
	Name  string
	check func(*trial)
}

// Cases returns the suite, for a caller that wants a subtest or a bubble for
// each case. They may share a store, and run in any order.
func Cases() []Case {
	return []Case{
		{"Sizes", sizes},
		{"Inline", inline},
		{"Description", description},
		{"Ranges", ranges},
		{"Refs", refs},
		{"OddKeys", oddKeys},
		{"Absent", absent},
		{"Generations", generations},
		{"Conditions", conditions},
		{"CreateRace", createRace},
		{"TimeToLive", timeToLive},
		{"Listing", listing},
		{"BadKeys", badKeys},
		{"BadOptions", badOptions},
		{"WrongSize", wrongSize},
		{"FailingReader", failingReader},
		{"Cancelled", cancelled},
	}
}

// TestStore runs every case on store, and stops at the first that cannot go on.
func TestStore(t *testing.T, store michord.Store) {
	for _, c := range Cases() {
		t.Log("case", c.Name)
		c.Run(t, store)
	}
}

// Run runs the case on store.
func (c Case) Run(t *testing.T, store michord.Store) {
	ctx, cancel := context.WithTimeout(t.Context(), caseLimit)
	defer cancel()
	c.check(&trial{T: t, ctx: ctx, store: store, prefix: c.Name + "-" + rand.Text()[:8] + "/"})
}

// trial is one run of a case. No other has keys that start with its prefix.
type trial struct {
	*testing.T
	ctx    context.Context
	store  michord.Store
	prefix string
}

func (t *trial) put(key string, body []byte, opts michord.PutOptions) michord.Published {
	t.Helper()
	p, err := t.store.Put(t.ctx, key, stream(body), opts)
	if err != nil {
		t.Fatalf("put %.60q, %d bytes, %+v: %v", key, len(body), opts, err)
	}
	return p
}

func (t *trial) stat(key string) michord.Pointer {
	t.Helper()
	p, err := t.store.Stat(t.ctx, key, michord.StatOptions{})
	if err != nil {
		t.Fatalf("stat %.60q: %v", key, err)
	}
	return p
}

func (t *trial) delete(key string, opts michord.DeleteOptions) {
	t.Helper()
	if err := t.store.Delete(t.ctx, key, opts); err != nil {
		t.Fatalf("delete %.60q, %+v: %v", key, opts, err)
	}
}

func (t *trial) get(key string, opts michord.GetOptions) (*michord.Object, []byte) {
	t.Helper()
	obj, err := t.store.Get(t.ctx, key, opts)
	if err != nil {
		t.Fatalf("get %.60q, %+v: %v", key, opts, err)
	}
	return obj, t.drain(obj)
}

func (t *trial) drain(obj *michord.Object) []byte {
	t.Helper()
	body, err := io.ReadAll(obj.Body)
	if err = errors.Join(err, obj.Body.Close()); err != nil {
		t.Fatalf("read %d bytes from %d of %d: %v", obj.Length, obj.Offset, obj.Size, err)
	}
	return body
}

// wantVersion checks that key reads as body, at that generation.
func (t *trial) wantVersion(key string, generation michord.Generation, body []byte) {
	t.Helper()
	obj, got := t.get(key, michord.GetOptions{})
	if obj.Generation != generation || !bytes.Equal(got, body) {
		t.Errorf("%.60q has generation %d and %d bytes (%.8s), want %d and %d bytes (%.8s)",
			key, obj.Generation, len(got), digest(got), generation, len(body), digest(body))
	}
}

func (t *trial) wantAbsent(key string) {
	t.Helper()
	_, err := t.store.Stat(t.ctx, key, michord.StatOptions{})
	t.wantKind("stat "+key, err, michord.ErrNotFound)
	_, err = t.store.Get(t.ctx, key, michord.GetOptions{})
	t.wantKind("get "+key, err, michord.ErrNotFound)
}

func (t *trial) wantKind(what string, err error, want michord.Kind) {
	t.Helper()
	switch {
	case !errors.Is(err, want) || michord.KindOf(err) != want:
		t.Errorf("%.80q: got %v (kind %q), want kind %q", what, err, michord.KindOf(err), want)
	case err.Error() == string(want):
		t.Errorf("%.80q: the error says nothing but its kind, %q", what, want)
	}
}

// stream hides every method but Read, as a pipe would.
func stream(body []byte) io.Reader { return struct{ io.Reader }{bytes.NewReader(body)} }

func digest(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}
