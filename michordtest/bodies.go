package michordtest

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/noise"
)

// A node stores a body differently on either side of these sizes. They are repeated here, rather
// than imported, so that the suite notices if one changes.
const (
	inlineLimit = 4 << 10
	chunkSize   = 64 << 10
)

func testSizes(t *caseRun) {
	for _, size := range []int{0, 1, inlineLimit, inlineLimit + 1, chunkSize - 1, chunkSize, chunkSize + 1, 1 << 20, 3<<20 + 17} {
		for i, opts := range []michord.PutOptions{{}, {Prefer: michord.PreferSuccessor, Size: int64(size)}} {
			key, body := fmt.Sprint(t.prefix, size, "-", i), noise.Bytes(size, byte(i))
			p := t.put(key, body, opts)
			if p.Key != key || p.Size != int64(size) || p.SHA256 != sha256Hex(body) {
				t.Errorf("put %q, %d bytes with SHA-256 %s, gave %+v", key, size, sha256Hex(body), p)
			}
			obj, got := t.get(key, michord.GetOptions{})
			if !bytes.Equal(got, body) {
				t.Errorf("%q read back as %d other bytes", key, len(got))
			}
			if obj.Generation != p.Generation || obj.Size != p.Size || obj.SHA256 != p.SHA256 || obj.Offset != 0 || obj.Length != p.Size {
				t.Errorf("get %q gave %+v, after a put that gave %+v", key, obj, p)
			}
		}
	}
}

func testInline(t *caseRun) {
	for _, c := range []struct {
		size   int
		prefer michord.Preference
		inline bool
	}{
		{0, "", true},
		{inlineLimit, "", true},
		{inlineLimit, michord.PreferAuto, true},
		{inlineLimit + 1, michord.PreferAuto, false},
		{0, michord.PreferSelf, false},
		{1, michord.PreferLoad, false},
	} {
		p := t.put(t.prefix+"k", noise.Bytes(c.size, 0), michord.PutOptions{Prefer: c.prefer})
		if p.Inline != c.inline || (len(p.Holders) == 0) != c.inline {
			t.Errorf("%d bytes by %q: inline is %v with holders %q, want inline %v", c.size, c.prefer, p.Inline, p.Holders, c.inline)
		}
	}
}

func testDescription(t *caseRun) {
	key := t.prefix + "k"
	for _, contentType := range []string{"text/html; charset=utf-8", "application/octet-stream", ""} {
		put := t.put(key, []byte("<p>hello"), michord.PutOptions{Prefer: michord.PreferSpace, Copies: 2, ContentType: contentType})
		if n := len(put.Holders); n < 1 || n > 2 || len(put.Reasons) != n || len(slices.Compact(slices.Sorted(slices.Values(put.Holders)))) != n {
			t.Errorf("two copies gave holders %q for the reasons %q", put.Holders, put.Reasons)
		}
		for _, p := range []michord.Pointer{put.Pointer, t.stat(key)} {
			if p.Key != key || p.Generation != put.Generation || p.Size != 8 || p.ContentType != contentType || p.Copies != 2 ||
				p.Prefer != michord.PreferSpace || p.Where != "" || p.Expires != nil || p.Successor == "" || p.Ref == "" {
				t.Errorf("with the content type %q the pointer is %+v", contentType, p)
			}
		}
		if obj, _ := t.get(key, michord.GetOptions{}); obj.ContentType != contentType {
			t.Errorf("the content type %q came back as %q", contentType, obj.ContentType)
		}
	}

	first := t.put(key, noise.Bytes(chunkSize, 0), michord.PutOptions{})
	if first.Copies != michord.DefaultCopies {
		t.Errorf("a put that names no copies asks for %d", first.Copies)
	}
	holder := first.Holders[0]
	p := t.put(key, []byte("small"), michord.PutOptions{Where: "name=" + holder})
	if p.Inline || !slices.Equal(p.Holders, []string{holder}) || p.Where != "name="+holder {
		t.Errorf("a put where name=%s gave %+v", holder, p)
	}
}

func testRanges(t *caseRun) {
	for _, size := range []int64{100, 3*chunkSize + 100, 2<<20 + 100} {
		key, body := fmt.Sprint(t.prefix, size), noise.Bytes(int(size), 0)
		t.put(key, body, michord.PutOptions{})
		for _, c := range []struct{ offset, length, from, to int64 }{
			{0, 1, 0, 1},
			{10, 20, 10, 30},
			{10, 0, 10, size},
			{size - 1, 0, size - 1, size},
			{size - 5, 50, size - 5, size},
			{size / 3, size / 2, size / 3, size/3 + size/2},
			{0, size, 0, size},
			{1, math.MaxInt64, 1, size},
			{-7, 0, size - 7, size},
			{-7, 3, size - 7, size - 4},
			{-size - 1, 0, 0, size},
			{math.MinInt64, 2, 0, 2},
		} {
			obj, got := t.get(key, michord.GetOptions{Offset: c.offset, Length: c.length})
			if obj.Offset != c.from || obj.Length != c.to-c.from || obj.Size != size || obj.SHA256 != sha256Hex(body) {
				t.Errorf("offset %d, length %d of %d bytes: got %+v, want [%d, %d)", c.offset, c.length, size, obj, c.from, c.to)
			}
			if !bytes.Equal(got, body[c.from:c.to]) {
				t.Errorf("offset %d, length %d of %d bytes: read %d bytes that are not [%d, %d)", c.offset, c.length, size, len(got), c.from, c.to)
			}
		}
		for _, offset := range []int64{size, size + 1, math.MaxInt64} {
			_, err := t.store.Get(t.ctx, key, michord.GetOptions{Offset: offset})
			t.wantKind(fmt.Sprintf("offset %d of %d bytes", offset, size), err, michord.ErrRange)
		}
	}

	empty := t.prefix + "empty"
	t.put(empty, nil, michord.PutOptions{})
	for _, opts := range []michord.GetOptions{{Length: 5}, {Offset: -5}} {
		if obj, got := t.get(empty, opts); obj.Offset != 0 || obj.Length != 0 || len(got) != 0 {
			t.Errorf("%+v of an empty body: got %+v and %d bytes", opts, obj, len(got))
		}
	}
	_, err := t.store.Get(t.ctx, empty, michord.GetOptions{Offset: 1})
	t.wantKind("offset 1 of an empty body", err, michord.ErrRange)
}

type refReader interface {
	GetRef(context.Context, string, michord.GetOptions) (*michord.Object, error)
}

// testRefs applies only to a store that has a GetRef method, which Store does not require.
func testRefs(t *caseRun) {
	store, ok := t.store.(refReader)
	if !ok {
		return
	}
	wantRead := func(p michord.Published, opts michord.GetOptions, want []byte) {
		t.Helper()
		obj, err := store.GetRef(t.ctx, p.Ref, opts)
		if err != nil {
			t.Fatalf("get the ref of %+v: %v", p, err)
		}
		if got := t.readBody(obj); !bytes.Equal(got, want) || obj.Generation != p.Generation ||
			obj.Size != p.Size || obj.SHA256 != p.SHA256 || obj.ContentType != p.ContentType {
			t.Errorf("the ref of %+v, read with %+v, gave %+v and %d bytes", p, opts, obj, len(got))
		}
	}
	key, body := t.prefix+"k", noise.Bytes(2*chunkSize, 0)
	held := t.put(key, body, michord.PutOptions{ContentType: "image/png"})
	wantRead(held, michord.GetOptions{Offset: 5, Length: 10}, body[5:15])

	small := t.put(key, []byte("small"), michord.PutOptions{})
	wantRead(small, michord.GetOptions{}, []byte("small"))
	wantRead(held, michord.GetOptions{}, body)

	// An inline body goes with its pointer, and its ref must not yield the next.
	t.put(key, []byte("other"), michord.PutOptions{})
	if obj, err := store.GetRef(t.ctx, small.Ref, michord.GetOptions{}); err != nil {
		t.wantKind("the ref of a replaced inline body", err, michord.ErrNotFound)
	} else if got := t.readBody(obj); string(got) != "small" { // from a member that still has it
		t.Errorf("the ref of a replaced inline body gave %q", got)
	}

	for _, bad := range []string{"", key, held.Ref[:len(held.Ref)-2]} {
		_, err := store.GetRef(t.ctx, bad, michord.GetOptions{})
		t.wantKind("the ref "+bad, err, michord.ErrInvalid)
	}
}
