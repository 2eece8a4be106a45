package michordtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing/iotest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/noise"
)

func testBadKeys(t *caseRun) {
	for _, key := range []string{"", strings.Repeat("k", michord.MaxKeyBytes+1), "caf\xe9"} {
		_, err := t.store.Put(t.ctx, key, plainReader(nil), michord.PutOptions{})
		t.wantKind("put "+key, err, michord.ErrInvalid)
		_, err = t.store.Get(t.ctx, key, michord.GetOptions{})
		t.wantKind("get "+key, err, michord.ErrInvalid)
		_, err = t.store.Stat(t.ctx, key, michord.StatOptions{})
		t.wantKind("stat "+key, err, michord.ErrInvalid)
		t.wantKind("delete "+key, t.store.Delete(t.ctx, key, michord.DeleteOptions{}), michord.ErrInvalid)
	}
}

func testBadOptions(t *caseRun) {
	key := t.prefix + "k"
	kept := t.put(key, []byte("kept"), michord.PutOptions{}).Generation
	for _, c := range []struct {
		opts michord.PutOptions
		kind michord.Kind
		says string
	}{
		{michord.PutOptions{Prefer: "fastest"}, michord.ErrInvalid, "uptime"},
		{michord.PutOptions{Prefer: "near:91,0"}, michord.ErrInvalid, "91"},
		{michord.PutOptions{Prefer: "load=heavy"}, michord.ErrInvalid, "heavy"},
		{michord.PutOptions{Prefer: "min:no-such-metric"}, michord.ErrNoMatch, "no-such-metric"},
		{michord.PutOptions{Where: "zone"}, michord.ErrInvalid, "zone"},
		{michord.PutOptions{Where: "zone=atlantis"}, michord.ErrNoMatch, "atlantis"},
		{michord.PutOptions{Copies: -1}, michord.ErrInvalid, "copies"},
		{michord.PutOptions{Copies: michord.MaxCopies + 1}, michord.ErrInvalid, "copies"},
		{michord.PutOptions{Size: -1}, michord.ErrInvalid, "size"},
		{michord.PutOptions{TTL: -time.Second}, michord.ErrInvalid, ""},
		{michord.PutOptions{TTL: michord.MaxTTL + time.Second}, michord.ErrInvalid, ""},
		{michord.PutOptions{ContentType: strings.Repeat("t", michord.MaxContentTypeBytes+1)}, michord.ErrInvalid, "content type"},
		{michord.PutOptions{ContentType: "text/plain\r\nSet-Cookie: a"}, michord.ErrInvalid, "content type"},
		{michord.PutOptions{IfAbsent: true, IfGeneration: kept}, michord.ErrInvalid, ""},
	} {
		for _, size := range []int{10, 1 << 20} {
			_, err := t.store.Put(t.ctx, key, plainReader(noise.Bytes(size, 0)), c.opts)
			t.wantKind(fmt.Sprintf("%+v", c.opts), err, c.kind)
			if err != nil && !strings.Contains(err.Error(), c.says) {
				t.Errorf("%+v: the error %q does not mention %q", c.opts, err, c.says)
			}
		}
	}
	t.wantVersion(key, kept, []byte("kept"))
}

func testWrongSize(t *caseRun) {
	key := t.prefix + "k"
	kept := t.put(key, []byte("kept"), michord.PutOptions{}).Generation
	for _, size := range []int{10, inlineLimit, chunkSize, 2 << 20} {
		for _, actual := range []int{0, size - 1, size + 1} {
			_, err := t.store.Put(t.ctx, key, plainReader(noise.Bytes(actual, 0)), michord.PutOptions{Size: int64(size)})
			t.wantKind(fmt.Sprintf("%d bytes declared as %d", actual, size), err, michord.ErrInvalid)
		}
	}
	t.wantVersion(key, kept, []byte("kept"))
}

func testFailingReader(t *caseRun) {
	key := t.prefix + "k"
	kept := t.put(key, []byte("kept"), michord.PutOptions{}).Generation
	// A store may mistake io.ErrUnexpectedEOF for the end of the body, because io.ReadFull
	// returns it for that. But it is also the error of an upload that was cut short.
	for _, fault := range []error{errors.New("the source broke"), io.ErrUnexpectedEOF} {
		for _, after := range []int{0, 10, inlineLimit + 1, chunkSize, 2 << 20} {
			for _, size := range []int{0, after, after + 1} {
				body := io.MultiReader(plainReader(noise.Bytes(after, 0)), iotest.ErrReader(fault))
				_, err := t.store.Put(t.ctx, key, body, michord.PutOptions{Size: int64(size)})
				if !errors.Is(err, fault) || !errors.Is(err, michord.ErrInvalid) {
					t.Errorf("a reader that fails with %q after %d bytes, of size %d: got %v (kind %q)", fault, after, size, err, michord.KindOf(err))
				}
			}
		}
	}
	t.wantVersion(key, kept, []byte("kept"))
}

// testCancelled checks that a cancelled put changes nothing, and that a read abandoned midway
// harms no later one.
func testCancelled(t *caseRun) {
	key, body := t.prefix+"k", noise.Bytes(2<<20, 0)
	kept := t.put(key, body, michord.PutOptions{}).Generation

	ctx, cancel := context.WithCancel(t.ctx)
	defer cancel()
	_, err := t.store.Put(ctx, key, io.MultiReader(plainReader(noise.Bytes(1<<20, 1)), cancellingReader{cancel}), michord.PutOptions{})
	if !errors.Is(err, context.Canceled) || errors.Is(err, michord.ErrUncertain) {
		t.Errorf("a put cancelled before the end of its body: got %v (kind %q)", err, michord.KindOf(err))
	}

	obj, err := t.store.Get(t.ctx, key, michord.GetOptions{})
	if err != nil {
		t.Fatal(err)
	}
	_, err = io.ReadFull(obj.Body, make([]byte, 10))
	if err = errors.Join(err, obj.Body.Close()); err != nil {
		t.Errorf("reading the start of a body, and closing it: %v", err)
	}
	t.wantVersion(key, kept, body)
}

// cancellingReader calls cancel when it is first read, and then slowly yields bytes without
// end.
type cancellingReader struct{ cancel context.CancelFunc }

func (e cancellingReader) Read(p []byte) (int, error) {
	e.cancel()
	time.Sleep(time.Millisecond)
	return min(len(p), 1<<10), nil
}
