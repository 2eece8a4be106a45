package gateway

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

func wantInvalid(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, michord.ErrInvalid) {
		t.Errorf("the refusal %q is of kind %q", err, michord.KindOf(err))
	}
}

// FuzzRange holds the parser against that of net/http.
func FuzzRange(f *testing.F) {
	for _, seed := range []string{
		"bytes=0-0", "bytes=2-", "bytes=-3", "bytes=-300", "bytes=-0", "bytes=5-2", "bytes=100-", "BYTES= 1-2 ", "bytes=0-1,3-4",
		"bytes=-", "bytes=,1-2,", "lines=1-2", "bytes=0-9223372036854775807", "bytes=0-9223372036854775806", "bytes=-99999999999999999999", "",
	} {
		f.Add(seed)
	}
	const size = 100
	f.Fuzz(func(t *testing.T, header string) {
		part, ranged := parseRange(header)
		if part.length < 0 || part.offset > 0 && part.length > math.MaxInt64-part.offset || !ranged && part != (byteRange{}) {
			t.Fatalf("%q gave %+v, %v", header, part, ranged)
		}
		if !ranged || part.offset >= size {
			return
		}
		first, last := part.offset, int64(size-1)
		if first < 0 {
			first = max(size+first, 0)
		}
		if part.length > 0 {
			last = min(last, first+part.length-1)
		}
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Range", header)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(strings.Repeat("x", size)))
		if got, want := fmt.Sprintf("bytes %d-%d/%d", first, last, size), w.Header().Get("Content-Range"); w.Code == http.StatusPartialContent && got != want {
			t.Errorf("%q selects %s, and %s in net/http", header, got, want)
		}
	})
}

func FuzzConditions(f *testing.F) {
	for _, seed := range []string{`"7"`, `*`, `"6", W/"7"`, `"a,b","7"`, `7`, `"07"`, `"0"`, `"7`, `*, "7"`, `,"7",,`, `*,`, `,`, `"18446744073709551616"`, ``} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if g, ok := api.ParseETag(text); ok && (g == 0 || text != fmt.Sprintf(`"%d"`, g)) {
			t.Errorf("%q is taken for generation %d", text, g)
		}
		c, err := parseConditions(http.Header{"If-Match": {text}})
		if err != nil {
			wantInvalid(t, err)
			return
		}
		if len(c.ifMatch) == 0 || c.ifNoneMatch != nil {
			t.Fatalf("%q gave %+v, which would let a write through", text, c)
		}
		if c.checkMatch(7) == nil && strings.Trim(text, ", \t") != "*" && !strings.Contains(text, `"7"`) {
			t.Errorf("%q matches generation 7", text)
		}
		if again, err := parseConditions(http.Header{"If-None-Match": c.ifMatch}); err != nil || !slices.Equal(again.ifNoneMatch, c.ifMatch) {
			t.Errorf("%q gave %q, and a line for each of those %q, %v", text, c.ifMatch, again.ifNoneMatch, err)
		}
	})
}

func FuzzQuery(f *testing.F) {
	for _, seed := range []string{"copies=3&ttl=7d", "stale", "stale=no", "copies=0", "copies=33", "copies=1&copies=2", "ttl=0s", "ttl=-1h", "ttl=99999999w", "wehre=a", "a;b", "%zz", ""} {
		f.Add(seed)
	}
	known := []string{"copies", "stale", "ttl"}
	f.Fuzz(func(t *testing.T, raw string) {
		q, err := parseQuery(raw, known)
		if err != nil {
			wantInvalid(t, err)
			return
		}
		for name, values := range q.Values {
			if !slices.Contains(known, name) || len(values) != 1 {
				t.Errorf("%q let %s=%q through", raw, name, values)
			}
		}
		if n, err := q.count("copies", michord.MaxCopies); err != nil {
			wantInvalid(t, err)
		} else if n < 0 || n > michord.MaxCopies || (n == 0) != (q.Get("copies") == "") {
			t.Errorf("%q gave %d copies", raw, n)
		}
		if d, err := q.duration("ttl"); err != nil {
			wantInvalid(t, err)
		} else if d < 0 || (d == 0) != (q.Get("ttl") == "") {
			t.Errorf("%q gave a time to live of %v", raw, d)
		}
		if stale, err := q.flag("stale"); err != nil {
			wantInvalid(t, err)
		} else if stale && !q.Has("stale") {
			t.Errorf("%q is taken to allow a stale read", raw)
		}
	})
}

// deleteRecorder is a node that notes the keys that it is to delete.
type deleteRecorder struct {
	Node
	keys []string
}

func (d *deleteRecorder) Delete(_ context.Context, key string, _ michord.DeleteOptions) error {
	d.keys = append(d.keys, key)
	return nil
}

// FuzzKeyPath takes its text both as a key to escape, and as a path as it came.
func FuzzKeyPath(f *testing.F) {
	for _, seed := range []string{"k", "a//b", "../x", "./", "a%2Fb", "%252F", "%", "a+b c", "a?b#c", "東京", "\x00\xff", "/v1/objects/", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		deleted := func(path string) []string {
			r, err := http.ReadRequest(bufio.NewReader(strings.NewReader("DELETE " + api.ObjectPath + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n")))
			if err != nil {
				return nil
			}
			d := &deleteRecorder{}
			handlerWithoutSocket(1, d).ServeHTTP(httptest.NewRecorder(), r)
			return d.keys
		}
		if got := deleted(url.PathEscape(text)); !slices.Equal(got, []string{text}) {
			t.Errorf("the key %q reached the node as %q", text, got)
		}
		path, _, _ := strings.Cut(text, "?")
		want, err := url.PathUnescape(path)
		if got := deleted(text); got != nil && !strings.Contains(text, "\n") && (err != nil || got[0] != want) {
			t.Errorf("the path %q reached the node as %q, want %q, %v", text, got, want, err)
		}
	})
}

func FuzzForget(f *testing.F) {
	for _, seed := range []string{`{"nodes":["a","b"],"dry_run":true}`, `{"damaged":true}`, `{"nodes":["a"]}x`, `{"nodes":[null]}`, `{"nodes":["a"],"dryrun":true}`, `{"nodes":[[[[`, `null`, ``} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		requested, err := parseForget(text)
		if err != nil {
			wantInvalid(t, err)
			return
		}
		var lenient api.Forget
		if err := json.Unmarshal(text, &lenient); err != nil || !reflect.DeepEqual(requested, lenient) || len(requested.Nodes) == 0 && !requested.Damaged || len(requested.Nodes) > api.MaxForgetNodes {
			t.Errorf("%q gave %+v, and is %+v, %v", text, requested, lenient, err)
		}
	})
}
