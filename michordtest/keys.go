package michordtest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/michord/michord"
)

// testOddKeys checks that no key is cleaned, escaped or normalized. Its keys cannot start with
// the run's prefix, so it deletes what it puts.
func testOddKeys(t *caseRun) {
	keys := []string{
		"a/b", "a//b", "a/b/", "/a/b", "a/./b", "a%2Fb", "a%252Fb", `a\b`, "A/B",
		"/", "//", ".", "..", "../x", "x", "x/..", "%", "%zz", "*",
		"a b", "a+b", " ", "a?b=c&d", "a#b", "a;b", "http://a/b", `"<&>'`, "-",
		"\x00", "a\x00b", "a\r\nb", "\x1b[2J", "\ufeff", "\ufffd", "\U0010ffff",
		"caf\u00e9", "cafe\u0301", "東京/🗼",
		strings.Repeat("k", michord.MaxKeyBytes), strings.Repeat("🗼", michord.MaxKeyBytes/4),
	}
	generations := map[string]michord.Generation{}
	for _, key := range keys {
		p := t.put(key, []byte(key), michord.PutOptions{})
		if p.Key != key || !p.Created {
			t.Errorf("put %.60q gave the key %.60q, created %v", key, p.Key, p.Created)
		}
		generations[key] = p.Generation
	}
	for _, key := range keys {
		t.wantVersion(key, generations[key], []byte(key))
		if got := t.stat(key).Key; got != key {
			t.Errorf("stat %.60q gave the key %.60q", key, got)
		}
		if page := t.list(michord.ListOptions{Prefix: key, Limit: 1}); len(page.Objects) != 1 || page.Objects[0].Key != key {
			t.Errorf("the first key that starts with %.60q is not itself: %+v", key, page)
		}
		t.delete(key, michord.DeleteOptions{})
	}
}

func testListing(t *caseRun) {
	// In the order of their bytes, which is not that of UTF-16 or of any locale.
	var keys []string
	for _, name := range []string{"", "B", "a", "a b", "a+b", "a/1", "a/10", "a/2", "a0", "b", "é", "\uffff", "🗼"} {
		keys = append(keys, t.prefix+name)
	}
	for _, key := range slices.Backward(keys) {
		t.put(key, []byte(key), michord.PutOptions{})
	}
	t.put(strings.TrimSuffix(t.prefix, "/"), nil, michord.PutOptions{})
	t.put(strings.TrimSuffix(t.prefix, "/")+"0", nil, michord.PutOptions{})

	for _, limit := range []int{0, 1, 5, len(keys), michord.MaxListLimit} {
		t.wantKeys(michord.ListOptions{Prefix: t.prefix, Limit: limit}, keys)
	}
	t.wantKeys(michord.ListOptions{Prefix: t.prefix + "a/"}, keys[5:8])
	t.wantKeys(michord.ListOptions{Prefix: t.prefix + "a/", After: t.prefix}, keys[5:8])
	t.wantKeys(michord.ListOptions{Prefix: t.prefix + "a/", After: t.prefix + "b"}, nil)
	t.wantKeys(michord.ListOptions{Prefix: t.prefix, After: keys[6]}, keys[7:])
	t.wantKeys(michord.ListOptions{Prefix: t.prefix, After: t.prefix + "aa"}, keys[9:])
	t.wantKeys(michord.ListOptions{Prefix: t.prefix + "none"}, nil)

	page := t.list(michord.ListOptions{After: keys[0], Limit: 1})
	if len(page.Objects) != 1 {
		t.Fatalf("the page of one after %q is %+v", keys[0], page)
	}
	if got, want := page.Objects[0], t.stat(keys[1]); got.Key != want.Key || got.Generation != want.Generation ||
		got.Size != want.Size || got.SHA256 != want.SHA256 || got.Ref != want.Ref {
		t.Errorf("list gives %+v, and stat %+v", got, want)
	}

	t.delete(keys[0], michord.DeleteOptions{})
	t.wantKeys(michord.ListOptions{Prefix: t.prefix}, keys[1:])

	for _, limit := range []int{-1, michord.MaxListLimit + 1} {
		_, err := t.store.List(t.ctx, michord.ListOptions{Limit: limit})
		t.wantKind(fmt.Sprint("list with the limit ", limit), err, michord.ErrInvalid)
	}
}

func (t *caseRun) list(opts michord.ListOptions) michord.Page {
	t.Helper()
	page, err := t.store.List(t.ctx, opts)
	if err != nil {
		t.Fatalf("list %+v: %v", opts, err)
	}
	if opts.Limit > 0 && len(page.Objects) > opts.Limit {
		t.Errorf("list %+v gave %d pointers", opts, len(page.Objects))
	}
	return page
}

// wantKeys follows a listing to its last page, and checks its keys.
func (t *caseRun) wantKeys(opts michord.ListOptions, want []string) {
	t.Helper()
	var got []string
	for next := opts; ; {
		page := t.list(next)
		for _, p := range page.Objects {
			got = append(got, p.Key)
		}
		if page.Next == "" {
			break
		}
		if page.Next <= next.After {
			t.Fatalf("the page after %q leads back to %q", next.After, page.Next)
		}
		next.After = page.Next
	}
	if !slices.Equal(got, want) {
		t.Errorf("list %+v:\n got %q\nwant %q", opts, got, want)
	}
}
