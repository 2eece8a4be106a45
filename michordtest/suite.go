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

// caseTimeout turns a hang into a failure that names the operation.
const caseTimeout = 3 * time.Minute

// Case is one part of the conformance suite. Obtain it from [Cases].
type Case struct {
	// Name identifies the case, and is fit to name a subtest.
	Name  string
	check func(*caseRun)
}

// Cases returns the parts of the suite, for a caller that wants a subtest or a synctest bubble
// for each, or must skip some. The cases may share a store, and may run in any order. Later
// releases may add cases.
func Cases() []Case {
	return []Case{
		{"Sizes", testSizes},
		{"Inline", testInline},
		{"Description", testDescription},
		{"Ranges", testRanges},
		{"Refs", testRefs},
		{"OddKeys", testOddKeys},
		{"Absent", testAbsent},
		{"Generations", testGenerations},
		{"Conditions", testConditions},
		{"CreateRace", testCreateRace},
		{"TimeToLive", testTimeToLive},
		{"Listing", testListing},
		{"BadKeys", testBadKeys},
		{"BadOptions", testBadOptions},
		{"WrongSize", testWrongSize},
		{"FailingReader", testFailingReader},
		{"Cancelled", testCancelled},
		{"WatchKey", ifWatcher(testWatchKey)},
		{"WatchPrefix", ifWatcher(testWatchPrefix)},
		{"WatchResume", ifWatcher(testWatchResume)},
		{"WatchErrors", ifWatcher(testWatchErrors)},
	}
}

// TestStore checks that store behaves as [michord.Store] requires, by running every case on
// it. It starts no subtests, so it can be called inside a synctest bubble. Outside one it
// takes a few seconds, since it waits for an object to expire. If the store is a
// [michord.Watcher], its watches are checked too.
//
// The store needs room for some tens of MiB, and the suite leaves objects in it. Most keys
// start with a random prefix, but some, such as "a/b" and "x", are fixed: they must be absent,
// and nobody else may write them meanwhile.
func TestStore(t *testing.T, store michord.Store) {
	for _, c := range Cases() {
		t.Log("case", c.Name)
		c.Run(t, store)
	}
}

// Run runs the case on store, which must meet the requirements of [TestStore].
func (c Case) Run(t *testing.T, store michord.Store) {
	ctx, cancel := context.WithTimeout(t.Context(), caseTimeout)
	defer cancel()
	c.check(&caseRun{T: t, ctx: ctx, store: store, prefix: c.Name + "-" + rand.Text()[:8] + "/"})
}

// caseRun is one run of a case. No other run uses keys that start with its prefix.
type caseRun struct {
	*testing.T
	ctx    context.Context
	store  michord.Store
	prefix string
}

func (t *caseRun) put(key string, body []byte, opts michord.PutOptions) michord.Published {
	t.Helper()
	p, err := t.store.Put(t.ctx, key, plainReader(body), opts)
	if err != nil {
		t.Fatalf("put %.60q, %d bytes, %+v: %v", key, len(body), opts, err)
	}
	return p
}

func (t *caseRun) stat(key string) michord.Pointer {
	t.Helper()
	p, err := t.store.Stat(t.ctx, key, michord.StatOptions{})
	if err != nil {
		t.Fatalf("stat %.60q: %v", key, err)
	}
	return p
}

func (t *caseRun) delete(key string, opts michord.DeleteOptions) {
	t.Helper()
	if err := t.store.Delete(t.ctx, key, opts); err != nil {
		t.Fatalf("delete %.60q, %+v: %v", key, opts, err)
	}
}

func (t *caseRun) get(key string, opts michord.GetOptions) (*michord.Object, []byte) {
	t.Helper()
	obj, err := t.store.Get(t.ctx, key, opts)
	if err != nil {
		t.Fatalf("get %.60q, %+v: %v", key, opts, err)
	}
	return obj, t.readBody(obj)
}

func (t *caseRun) readBody(obj *michord.Object) []byte {
	t.Helper()
	body, err := io.ReadAll(obj.Body)
	if err = errors.Join(err, obj.Body.Close()); err != nil {
		t.Fatalf("read %d bytes from %d of %d: %v", obj.Length, obj.Offset, obj.Size, err)
	}
	return body
}

// wantVersion checks that key reads as body, at that generation.
func (t *caseRun) wantVersion(key string, generation michord.Generation, body []byte) {
	t.Helper()
	obj, got := t.get(key, michord.GetOptions{})
	if obj.Generation != generation || !bytes.Equal(got, body) {
		t.Errorf("%.60q has generation %d and %d bytes (%.8s), want %d and %d bytes (%.8s)",
			key, obj.Generation, len(got), sha256Hex(got), generation, len(body), sha256Hex(body))
	}
}

func (t *caseRun) wantAbsent(key string) {
	t.Helper()
	_, err := t.store.Stat(t.ctx, key, michord.StatOptions{})
	t.wantKind("stat "+key, err, michord.ErrNotFound)
	_, err = t.store.Get(t.ctx, key, michord.GetOptions{})
	t.wantKind("get "+key, err, michord.ErrNotFound)
}

func (t *caseRun) wantKind(what string, err error, want michord.Kind) {
	t.Helper()
	switch {
	case !errors.Is(err, want) || michord.KindOf(err) != want:
		t.Errorf("%.80q: got %v (kind %q), want kind %q", what, err, michord.KindOf(err), want)
	case err.Error() == string(want):
		t.Errorf("%.80q: the error says nothing but its kind, %q", what, want)
	}
}

// plainReader returns a reader of body that has no method but Read, so that a store cannot
// learn its length or seek in it.
func plainReader(body []byte) io.Reader { return struct{ io.Reader }{bytes.NewReader(body)} }

func sha256Hex(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}
