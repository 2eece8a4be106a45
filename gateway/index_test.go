package gateway_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/rangeindex"
)

// indexNode is a node that is only a store, which is all that an index needs.
type indexNode struct {
	michord.Store
	unimplementedNode
}

type unimplementedNode struct{ stubNode }

func serveStore(t *testing.T, store michord.Store) testServer {
	return serve(t, indexNode{Store: store}, gateway.Config{})
}

func TestLifeOfAnIndex(t *testing.T) {
	s := serveOneNode(t)
	const at = "/v1/indexes/my%20towns"
	s.call("GET /v1/indexes", "").want(200).wantBody(`{"indexes":[]}` + "\n")
	const described = `{"name":"my towns","key":"geo","kind":"pht","block":2,"curve":"hilbert","ttl":"24h0m0s","copies":1}` + "\n"
	s.call("PUT "+at, `{"key": "geo", "block": 2, "curve": "hilbert", "ttl": "1d", "copies": 1}`).want(201).wantBody(described)
	s.call("PUT "+at, described).wantError(412, michord.ErrCondition, "exists")
	s.call("GET "+at, "").want(200).wantBody(described)
	s.call("GET /v1/indexes", "").wantBody(`{"indexes":["my towns"]}` + "\n")

	const east, west = `{"id":"e","lat":0,"lon":179.5,"value":{"a":"<b>"}}`, `{"id":"w","lat":0,"lon":-179.5,"value":null}`
	s.call("POST "+at+"/add", "["+east+","+west+"]").want(200).wantBody(`{"added":2}` + "\n")
	s.call("POST "+at+"/add", "{\"lat\":1,\"lon\":1}\n{\"lat\":2,\"lon\":2,\"value\":[\n1]}\n", "Content-Type: application/x-ndjson").wantBody(`{"added":2}` + "\n")
	for query, want := range map[string]string{
		"box=-1,179,1,180":             east + "\n",
		"box=-1,179,1,-179&count":      `{"count":2}` + "\n",
		"key=2,2&lookup=linear&cold":   `{"id":"","lat":2,"lon":2,"value":[1]}` + "\n",
		"near=0,-179.5&k=2":            strings.TrimSuffix(west, "}") + `,"distance":0.00}` + "\n" + strings.TrimSuffix(east, "}") + `,"distance":111194.93}` + "\n",
		"near=0,180&within=35mi&count": `{"count":2}` + "\n",
		"near=0,180&within=0m":         "",
	} {
		s.call("GET "+at+"/query?"+query, "").want(200, "Content-Type: application/x-ndjson").wantBody(want)
	}
	stats := decode[api.IndexStats](s.call("GET "+at+"/stat", "").want(200))
	if leaves := s.call("GET "+at+"/leaves", "").body; stats.Items != 4 || stats.Block != 2 || stats.Leaves < 2 || int64(strings.Count(leaves, `"box"`)) != stats.Leaves {
		t.Errorf("the index has %+v, and the leaves %s", stats, leaves)
	}
	s.call("POST "+at+"/remove", east+`{"id":"absent","lat":0,"lon":0}`).wantBody(`{"removed":1}` + "\n")
	s.call("POST "+at+"/repair", "").wantBody(`{"lost":0}` + "\n")
	s.call("DELETE "+at, "").want(204)
	for _, request := range []string{"GET " + at, "DELETE " + at, "GET " + at + "/query", "GET " + at + "/stat", "POST " + at + "/repair"} {
		s.call(request, "").wantError(404, michord.ErrNotFound, "my towns")
	}
}

func TestBadIndexRequestsChangeNothing(t *testing.T) {
	s := serveStore(t, new(michordtest.MemStore))
	s.call("PUT /v1/indexes/n", `{"key": "int", "bits": 8}`).want(201)
	s.call("PUT /v1/indexes/r", `{"key": "int", "kind": "rdht"}`).want(201)
	before := s.call("GET /v1/objects", "").body
	for _, c := range []struct {
		request, body string
		status        int
		says          string
	}{
		{"PUT m", `{"key": "int", "blok": 5}`, 400, "blok"},
		{"PUT m", `{"key": "int", "ttl": "5"}`, 400, "90s"},
		{"PUT m", `{}`, 400, "int, string or geo"},
		{"PUT ", `{"key": "int"}`, 400, "not a name"},
		{"PUT a/b", `{"key": "int"}`, 404, "no route"},
		{"GET n/add", "", 405, "POST"},
		{"POST n/add", `[{"key": 1}, {"key": 256}]`, 400, "item 2: the key 256"},
		{"POST n/add", `[{"key": 1}, {"key": 2, "name": "x"}]`, 400, "item 2 is not"},
		{"POST n/add", `[{"key": 1}, null]`, 400, "no key"},
		{"POST n/add", `[{"key": 1}`, 400, "item 2"},
		{"POST n/add", `[{"key": 1}] [{"key": 2}]`, 400, "follows"},
		{"POST n/add", `[]`, 400, "no items"},
		{"POST r/remove", `{"key": 1}`, 400, "no delete"},
		{"GET r/leaves", "", 400, "only a PHT"},
		{"GET n/leaves?box=1,2,3", "", 400, "SOUTH,WEST"},
		{"GET n/query?form=1", "", 400, "unknown"},
		{"GET n/query?from=a", "", 400, "from: "},
		{"GET n/query?from=2&to=1", "", 400, "backwards"},
		{"GET n/query?key=1&to=2", "", 400, "one way"},
		{"GET n/query?key=1&min", "", 400, "one way"},
		{"GET n/query?near=1&within=5km", "", 400, "plain number"},
		{"GET n/query?near=1&k=0", "", 400, "above zero"},
		{"GET n/query?lookup=psychic", "", 400, "binary"},
	} {
		s.call(strings.Replace(c.request, " ", " /v1/indexes/", 1), c.body).wantError(c.status, michord.ErrInvalid, c.says)
	}
	const add, item = "POST /v1/indexes/n/add", `{"key": 1}`
	s.call(add, item, "Content-Type: text/plain").wantError(415, michord.ErrInvalid, "application/json")
	s.call(add, item, "Origin: https://elsewhere.example").wantError(403, michord.ErrUnauthorized, "elsewhere")
	if answer, _ := io.ReadAll(s.dial(add + " HTTP/1.1\r\nHost: localhost\r\nContent-Length: 4194305\r\n\r\n")); !strings.HasPrefix(string(answer), "HTTP/1.1 413") {
		t.Errorf("a body over the limit got %q", answer)
	}
	s.call("GET /v1/objects", "").wantBody(before)
	serve(t, indexNode{}, gateway.Config{Token: "t"}).call("GET /v1/indexes/n/query", "").wantError(401, michord.ErrUnauthorized, "token")
}

func TestAnIndexMadeAgainElsewhereIsReopened(t *testing.T) {
	store := new(michordtest.MemStore)
	here, elsewhere := serveStore(t, store), serveStore(t, store)
	const at = "/v1/indexes/x"
	for _, kind := range []string{"pht", "dast", "dst", "rdht"} {
		for i, c := range []struct{ typ, key string }{{"int", "1"}, {"int", "2"}, {"int", "3"}, {"string", `"4"`}, {"string", `"5"`}} {
			elsewhere.call("PUT "+at, fmt.Sprintf(`{"key": %q, "kind": %q}`, c.typ, kind)).want(201)
			// The first to meet the new index is now a write, and now a query.
			item := fmt.Sprintf(`{"id":%q,"key":%s,"value":null}`+"\n", kind, c.key)
			[]testServer{elsewhere, here}[i%2].call("POST "+at+"/add", item).want(200)
			here.call("GET "+at+"/query?key="+strings.Trim(c.key, `"`), "").wantBody(item)
			elsewhere.call("GET "+at+"/query", "").wantBody(item)
			elsewhere.call("DELETE "+at, "").want(204)
		}
	}
	here.call("GET "+at+"/query", "").wantError(404, michord.ErrNotFound, "no index")
}

// manyLeaves fills store with the index "x", whose 600 items of 1 KB have a leaf each.
func manyLeaves(t *testing.T, store michord.Store) {
	index, err := rangeindex.Create(t.Context(), store, "x", rangeindex.Spec{Key: rangeindex.Int, Bits: 10, Block: 1}, rangeindex.Options{})
	if err != nil {
		t.Fatal(err)
	}
	var items []rangeindex.Item
	for key := range int64(600) {
		items = append(items, rangeindex.Item{Key: rangeindex.IntKey(key), Value: []byte(strings.Repeat("1", 1000))})
	}
	if err := index.Add(t.Context(), items...); err != nil {
		t.Fatal(err)
	}
}

func TestQueriesAreWarm(t *testing.T) {
	store := new(michordtest.MemStore)
	manyLeaves(t, store)
	s := serveStore(t, store)
	gets := func(query string) int64 {
		r := s.call("GET /v1/indexes/x/query?key=900&count&report"+query, "").want(200)
		_, r.body, _ = strings.Cut(r.body, "\n")
		return decode[api.Reported](r).Report.Gets
	}
	first := gets("")
	s.call("GET /v1/indexes/x/query?prefix=a", "").want(400)
	if second, cold := gets("&lookup=binary"), gets("&cold"); first <= 1 || second != 1 || cold <= 1 {
		t.Errorf("the first query took %d gets, the second %d, and a cold one %d", first, second, cold)
	}
}

func TestAFailureMidwayCannotPassForTheEnd(t *testing.T) {
	store := new(michordtest.MemStore)
	manyLeaves(t, store)
	var getsLeft atomic.Int64
	s := serveStore(t, tap.Tap{Store: store, Around: func(_ context.Context, _ tap.Call, do func() error) error {
		if getsLeft.Add(-1) < 0 {
			return michord.ErrUnavailable.Errorf("the arc has no leader")
		}
		return do()
	}})

	getsLeft.Store(1)
	s.call("GET /v1/indexes/x/query?sequential", "").wantError(503, michord.ErrUnavailable, "no leader")

	getsLeft.Store(200)
	r, err := s.try("GET /v1/indexes/x/query?sequential", "")
	lines := strings.Split(strings.TrimSpace(r.body), "\n")
	if last := lines[len(lines)-1]; err != nil || !errors.Is(r.cut, io.ErrUnexpectedEOF) || len(lines) < 64 || !strings.HasPrefix(last, `{"error":{"code":"unavailable"`) {
		t.Errorf("%d lines ended with %.100s and %v, %v", len(lines), last, r.cut, err)
	}

	getsLeft.Store(200)
	c, err := client.New(client.Config{Nodes: []string{s.url}})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	report, err := c.QueryIndex(t.Context(), "x", rangeindex.Options{}, rangeindex.Query{Sequential: true}, func(rangeindex.Item) error { return nil })
	if !errors.Is(err, michord.ErrUnavailable) || !strings.Contains(err.Error(), "no leader") || report.Count < 64 {
		t.Errorf("the client got %v after %d items", err, report.Count)
	}
}
