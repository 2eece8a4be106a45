package speed

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
)

// smallLoad returns one node, and a brief load for it.
func smallLoad(t *testing.T) (michord.Store, Options) {
	n := testring.Start(t, 1)[0]
	address := testring.Serve(t, n, gateway.Config{}).URL()
	return n, Options{Ring: []string{address}, Keys: 5, Concurrency: 2, Duration: 10 * time.Millisecond}
}

// behindProxy has each request for a body pass through intercept, which reports
// whether it has dealt with it.
func behindProxy(t *testing.T, opts Options, intercept func(http.ResponseWriter, *http.Request) bool) Options {
	node, err := url.Parse(opts.Ring[0])
	if err != nil {
		t.Fatal(err)
	}
	proxy := httputil.NewSingleHostReverseProxy(node)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet || !strings.HasPrefix(r.URL.Path, api.ObjectPath) || !intercept(w, r) {
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	opts.Ring, opts.Mix = []string{server.URL}, map[Op]float64{OpGet: 1}
	return opts
}

func mustRun(t *testing.T, opts Options) Report {
	t.Helper()
	report, err := Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func wantKeyCount(t *testing.T, s michord.Store, want int) {
	t.Helper()
	if page, err := s.List(t.Context(), michord.ListOptions{}); err != nil || len(page.Objects) != want {
		t.Errorf("the ring has %d keys, %v: want %d", len(page.Objects), err, want)
	}
}

func TestSpeedKeepsGrowsAndRemovesOnlyItsKeys(t *testing.T) {
	store, opts := smallLoad(t)
	for _, key := range []string{"mine", "bench-speed/set/notes", "bench-speed/set2/00000001"} {
		if _, err := store.Put(t.Context(), key, strings.NewReader("kept"), michord.PutOptions{}); err != nil {
			t.Fatal(err)
		}
	}
	opts.Keyset, opts.Keep = "set", true
	for i, op := range allOps {
		opts.Keys, opts.Mix = 2*(i+1), map[Op]float64{op: 1}
		r := mustRun(t, opts)
		if r.Filled != 2 || len(r.Rows) != 1 || r.Rows[0].Op != op || r.Rows[0].OK == 0 || len(r.Examples) != 0 {
			t.Errorf("%s: %+v", op, r)
		}
		wantKeyCount(t, store, 3+opts.Keys)
	}

	opts.Keep, opts.NoFill, opts.Keys = false, true, 9
	if _, err := Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), "set/00000008") {
		t.Errorf("with a key too many: %v", err)
	}
	wantKeyCount(t, store, 3+8)
	opts.Keys = 3
	if r := mustRun(t, opts); r.Filled != 0 || r.Total.OK == 0 {
		t.Errorf("on earlier keys: %+v", r)
	}
	wantKeyCount(t, store, 3)
}

func TestSpeedRemovesItsKeysWhenItsContextEnds(t *testing.T) {
	store, opts := smallLoad(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	opts.Duration, opts.Mix = time.Hour, map[Op]float64{OpPut: 1}
	opts.Progress = func(stage string, _, _ int64) {
		if stage == stageWarmUp {
			cancel()
		}
	}
	if _, err := Run(ctx, opts); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	wantKeyCount(t, store, 0)
}

func TestSpeedTellsFailuresApart(t *testing.T) {
	_, direct := smallLoad(t)
	refuse := func(status int, kind michord.Kind) func(http.ResponseWriter, *http.Request) bool {
		return func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set(api.VersionHeader, "1")
			w.WriteHeader(status)
			_, _ = io.WriteString(w, `{"error": {"code": "`+string(kind)+`", "message": "no"}}`)
			return true
		}
	}
	for _, c := range []struct {
		name, kind string
		intercept  func(http.ResponseWriter, *http.Request) bool
	}{
		{"a 503", failedShed, refuse(503, michord.ErrUnavailable)},
		{"a 401", "unauthorized", refuse(401, michord.ErrUnauthorized)},
		{"a lost connection", "unavailable", func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }},
		{"a lost key", failedWrong, refuse(404, michord.ErrNotFound)},
		{"another key's value", failedWrong, func(_ http.ResponseWriter, r *http.Request) bool {
			r.URL.Path, r.URL.RawPath = r.URL.Path[:len(r.URL.Path)-1]+string(r.URL.Path[len(r.URL.Path)-1]^1), ""
			return false
		}},
	} {
		opts := behindProxy(t, direct, c.intercept)
		opts.Keys = 2
		r := mustRun(t, opts)
		if r.Total.OK != 0 || len(r.Examples) != 1 || r.Examples[c.kind] == "" ||
			(r.Total.Shed > 0) != (c.kind == failedShed) || (r.Total.Errors[c.kind] > 0) == (c.kind == failedShed) || (r.Wrong > 0) != (c.kind == failedWrong) {
			t.Errorf("%s: %+v", c.name, r)
		}
	}
}

func TestSpeedNoticesAnOutdatedGet(t *testing.T) {
	_, opts := smallLoad(t)
	opts, err := opts.withDefaults()
	if err != nil {
		t.Fatal(err)
	}
	keys, err := openKeyset(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	defer keys.close()
	if err := keys.put(t.Context(), 0, 1); err != nil {
		t.Fatal(err)
	}
	keys.minGenerations[0].Add(1) // as if a later put had been acknowledged
	if err := keys.get(t.Context(), 0, true); err != nil {
		t.Errorf("a stale get: %v", err)
	}
	if _, wrong := errors.AsType[wrongAnswer](keys.get(t.Context(), 0, false)); !wrong {
		t.Error("a linearizable get went back in time unnoticed")
	}
}

func TestSpeedOffersItsRateToANodeThatNeverAnswers(t *testing.T) {
	_, opts := smallLoad(t)
	var asked atomic.Int64
	opts = behindProxy(t, opts, func(_ http.ResponseWriter, r *http.Request) bool {
		asked.Add(1)
		<-r.Context().Done()
		return true
	})
	opts.Rate = 10_000
	opts, err := opts.withDefaults()
	if err != nil {
		t.Fatal(err)
	}
	keys, err := openKeyset(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	defer keys.close()
	keys.opts.Timeout = 100 * time.Millisecond
	tally := runLoad(t.Context(), keys, stageMeasuring, 10*time.Millisecond)
	if sent := tally.all.failures[failedTimeout]; sent < 2 || sent+tally.unsent != 100 || asked.Load() > sent {
		t.Errorf("of 100 requests, %d were not sent, %d arrived, and the failures are %v", tally.unsent, asked.Load(), tally.all.failures)
	}
}

func TestSpeedValuesAreVerified(t *testing.T) {
	for _, size := range []int64{minSize, 1021, verifyChunk, 2*verifyChunk + 3} {
		value, err := io.ReadAll(iotest.HalfReader(io.NewSectionReader(value{key: 7, stamp: 42}, 0, size)))
		if err != nil {
			t.Fatal(err)
		}
		if err := verifyValue(iotest.HalfReader(bytes.NewReader(value)), 7, size); err != nil {
			t.Errorf("%d bytes: %v", size, err)
		}
		damaged := bytes.Clone(value)
		damaged[size-1]++
		for name, err := range map[string]error{
			"another key": verifyValue(bytes.NewReader(value), 8, size),
			"damaged":     verifyValue(bytes.NewReader(damaged), 7, size),
			"short":       verifyValue(bytes.NewReader(value[:size-1]), 7, size),
			"long":        verifyValue(bytes.NewReader(value), 7, size-1),
		} {
			if _, wrong := errors.AsType[wrongAnswer](err); !wrong {
				t.Errorf("%d bytes, %s: %v", size, name, err)
			}
		}
	}
}

func TestSpeedPercentilesAreWithinAHundredth(t *testing.T) {
	mix := map[Op]float64{OpGet: 1, OpPut: 0}
	tally := newRecorder(mix)
	for i := range 10_000 {
		tally.record(OpGet, time.Duration(i+1)*100*time.Microsecond, "", nil)
	}
	tally.elapsed = 2 * time.Second
	r := Report{Size: 100}
	tally.fillReport(&r, newRecorder(mix))
	all := r.Total
	for want, got := range map[float64]float64{500: all.MedianMS, 900: all.P90MS, 990: all.P99MS, 999: all.P999MS} {
		if got > want || got < 0.99*want {
			t.Errorf("a percentile is %v ms: want %v", got, want)
		}
	}
	if len(r.Rows) != 1 || all.MaxMS != 1000 || all.PerSecond != 5000 || all.BytesPerSecond != 500_000 || len(tally.all.times) > 2000 {
		t.Errorf("%+v, from %d different times", r, len(tally.all.times))
	}
}
