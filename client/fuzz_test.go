package client

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

func FuzzRefusal(f *testing.F) {
	for _, seed := range []string{`{"error":{"code":"not_found","message":"100%s gone"}}`, `{"error":{"code":"not_fou`, `{"error":{"code":7}}`, `{"error":{}}`, `<html>`, `null`, ``} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body string) {
		r := &request{uncertainAdvice: keyUncertainAdvice}
		refusal := func(delivered bool) error {
			return r.responseError("node", &http.Response{Status: "404", Body: io.NopCloser(strings.NewReader(body))}, delivered)
		}
		read, write := michord.KindOf(refusal(false)), michord.KindOf(refusal(true))
		told := read == write && read != "" && strings.Contains(body, `"`)
		if lost := read == michord.ErrUnavailable && write == michord.ErrUncertain; !told && !lost {
			t.Errorf("%q is %q to a read and %q to a write", body, read, write)
		}
	})
}

func FuzzDrainReports(f *testing.F) {
	for _, seed := range []string{
		"{\"arcs\":2,\"stuck\":[\"no room\"]}\r\n{\"left\":true}\n", "{\"left\":true}\n{\"arcs\":1}", "{\"arcs\":2}\n",
		`{"left":true,"error":{"code":"uncertain"}}`, `{"left":tr`, "null\n\n", "",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var reports []michord.Drain
		cut, err := followDrain(strings.NewReader(text), func(d michord.Drain) { reports = append(reports, d) })
		want := -1
		if cut == nil && err == nil {
			want = max(len(reports)-1, 0)
		}
		if got := slices.IndexFunc(reports, func(d michord.Drain) bool { return d.Left }); got != want {
			t.Errorf("%q gave %+v, %v, %v: a leave succeeds exactly when its last report says so", text, reports, cut, err)
		}
	})
}

func FuzzObject(f *testing.F) {
	const whole = "0123456789"
	f.Add(`"7"`, "", []byte(whole), int64(10), int64(0), int64(0))
	f.Add(`"7"`, "", []byte("0123456780"), int64(10), int64(0), int64(0))
	f.Add(`W/"7"`, "", []byte(whole), int64(-1), int64(0), int64(0))
	f.Add(`"7"`, "bytes 2-4/10", []byte("234"), int64(3), int64(2), int64(3))
	f.Add(`"7"`, "bytes 7-9/10", []byte("78"), int64(3), int64(-3), int64(0))
	f.Add(`"7"`, "bytes */10", []byte{}, int64(0), int64(2), int64(0))
	f.Add(`"7"`, fmt.Sprintf("bytes %d-0/%d", int64(math.MaxInt64), int64(math.MinInt64)), []byte("9"), int64(1), int64(-1), int64(0))
	f.Fuzz(func(t *testing.T, etag, contentRange string, body []byte, declared, offset, length int64) {
		resp := &http.Response{StatusCode: http.StatusOK, ContentLength: declared, Body: io.NopCloser(bytes.NewReader(body)), Header: http.Header{
			"Etag": {etag}, "Content-Range": {contentRange}, api.DigestHeader: {fmt.Sprintf("%x", sha256.Sum256([]byte(whole)))},
		}}
		if contentRange != "" {
			resp.StatusCode = http.StatusPartialContent
		}
		obj, err := objectOf(resp, michord.GetOptions{Offset: offset, Length: length})
		if err != nil {
			return
		}
		if obj.Generation == 0 || obj.Offset < 0 || obj.Length < 0 || obj.Offset > obj.Size || obj.Length > obj.Size-obj.Offset || length > 0 && obj.Length > length {
			t.Fatalf("accepted %+v", obj)
		}
		if got, err := io.ReadAll(verified(obj)); err == nil && (int64(len(got)) != obj.Length || obj.Length == obj.Size && string(got) != whole) {
			t.Errorf("%q passed for the body of %+v", got, obj)
		}
	})
}

func FuzzAddress(f *testing.F) {
	for _, seed := range []string{"127.0.0.1:7480", " HTTPS://ring.example/store/ ", "[::1]:7480", "http://a/%2F/", "http://user@a", "http://a?b", "7480", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, address string) {
		base, err := baseURL(address)
		if err != nil {
			wantError(t, err, michord.ErrInvalid, DefaultNode)
			return
		}
		req, err := new(Client).httpRequest(t.Context(), base, newRequest(http.MethodGet, api.ObjectPath, "../a?b"))
		if err != nil || !strings.HasSuffix(req.URL.Path, api.ObjectPath+"../a?b") {
			t.Errorf("%q gave %q, and the request %+v, %v", address, base, req, err)
		}
	})
}
