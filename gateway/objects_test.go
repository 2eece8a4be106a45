package gateway_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
)

func TestLifeOfAnObject(t *testing.T) {
	s := serveOneNode(t)
	s.call("GET /v1/objects/k", "").wantError(404, michord.ErrNotFound, "k")
	s.call("HEAD /v1/objects/k", "").want(404)
	s.call("PUT /v1/objects/k?prefer=&where=&copies=&ttl=", "one").want(201)

	put := s.call("PUT /v1/objects/k?prefer=self&where=name=n1&copies=2&ttl=7d", "two", "Content-Type: text/x-two").want(200)
	p := decode[michord.Published](put)
	if put.etag() != fmt.Sprintf(`"%d"`, p.Generation) || p.Prefer != "self" || p.Where != "name=n1" || p.Copies != 2 || p.Expires == nil {
		t.Errorf("the put gave the ETag %s and %s", put.etag(), put.body)
	}
	headers := []string{
		"ETag: " + put.etag(), "Content-Type: text/x-two", "Content-Length: 3", "Accept-Ranges: bytes",
		fmt.Sprintf("Michord-Sha256: %x", sha256.Sum256([]byte("two"))),
	}
	for _, target := range []string{"/v1/objects/k", "/v1/objects/k?stale=true", "/v1/refs/" + p.Ref} {
		s.call("GET "+target, "").want(200, headers...).wantBody("two")
		s.call("HEAD "+target, "").want(200, headers...)
	}
	s.call("DELETE /v1/objects/k", "").want(204)
	s.call("DELETE /v1/objects/k", "").wantError(404, michord.ErrNotFound, "k")
}

func TestDocumentsHaveTheirFieldsAndNoNullLists(t *testing.T) {
	s := serveOneNode(t)
	s.call("GET /v1/objects", "").want(200).wantBody(`{"objects":[],"next":""}` + "\n")
	s.call("PUT /v1/objects/k", "").want(201)
	for target, fields := range map[string]string{
		"/v1/pointers/k": "key generation size sha256 successor inline holders copies prefer where expires ref",
		"/v1/ring":       "healthy arcs nodes problems",
		"/readyz":        "ready",
	} {
		doc := decode[map[string]json.RawMessage](s.call("GET "+target, "").want(200))
		for field := range strings.FieldsSeq(fields) {
			if value, ok := doc[field]; !ok || (string(value) == "null") != (field == "expires") {
				t.Errorf("%s: %q is %s", target, field, value)
			}
		}
	}
}

func TestKeysAreNeverCleaned(t *testing.T) {
	s := serveOneNode(t)
	keys := map[string]string{
		"a/b": "a/b", "a//b": "a//b", "../x": "../x", "../../ring": "../../ring", ".": ".", "/": "/", "d/": "d/",
		"c%2Fd": "c/d", "c%252Fd": "c%2Fd", "a+b": "a+b", "a%20b": "a b", "%3F%23": "?#", "%C3%A9": "é",
	}
	var want, listed []string
	for spelled, key := range keys {
		s.call("PUT /v1/objects/"+spelled, key).want(201)
		want = append(want, key)
	}
	for spelled, key := range keys {
		s.call("GET /v1/objects/"+spelled, "").want(200).wantBody(key)
	}
	s.call("GET /v1/objects/c/d", "").want(200).wantBody("c/d")
	for _, p := range decode[michord.Page](s.call("GET /v1/objects?prefix=&after=&limit=", "")).Objects {
		listed = append(listed, p.Key)
	}
	if slices.Sort(want); !slices.Equal(listed, want) {
		t.Errorf("listed %q, want %q", listed, want)
	}
}

func TestRanges(t *testing.T) {
	s := serveOneNode(t)
	const body = "0123456789"
	put := s.call("PUT /v1/objects/k?prefer=self", body)
	for _, get := range []string{"GET /v1/objects/k", "GET /v1/refs/" + decode[michord.Pointer](put).Ref} {
		for spec, want := range map[string]string{
			"0-0": "0", "2-4": "234", "7-": "789", "-2": "89", "8-99": "89", "0-": body, "-99": body,
			"0-9223372036854775807": body, "1-99999999999999999999": body[1:], "-99999999999999999999": body,
		} {
			s.call(get, "", "Range: bytes="+spec).want(206, fmt.Sprintf("Content-Range: bytes %c-%c/10", want[0], want[len(want)-1])).wantBody(want)
		}
		for _, spec := range []string{"10-", "10-12", "-0", "5-2", "-", "", "x-y", "99999999999999999999-"} {
			s.call(get, "", "Range: bytes="+spec).want(416, "Content-Range: bytes */10").wantError(416, michord.ErrRange, "10 bytes")
		}
		for _, ignored := range []string{"bytes=0-1,3-4", "lines=1-2"} {
			s.call(get, "", "Range: "+ignored).want(200).wantBody(body)
		}
		s.call(get, "", "Range: bytes=7-", "If-Range: "+put.etag()).want(206).wantBody("789")
		for _, other := range []string{`"999999"`, "W/" + put.etag(), "Mon, 02 Jan 2006 15:04:05 GMT"} {
			s.call(get, "", "Range: bytes=7-", "If-Range: "+other).want(200).wantBody(body)
			s.call(get, "", "Range: bytes=70-", "If-Range: "+other).want(200).wantBody(body)
		}
	}
	s.call("PUT /v1/objects/empty", "")
	s.call("GET /v1/objects/empty", "", "Range: bytes=-5").want(200, "Content-Range: ").wantBody("")
	s.call("GET /v1/objects/empty", "", "Range: bytes=1-").want(416, "Content-Range: bytes */0")
}

func TestConditions(t *testing.T) {
	s := serveOneNode(t)
	const get, put, remove = "GET /v1/objects/k", "PUT /v1/objects/k", "DELETE /v1/objects/k"
	s.call(put, "", "If-Match: *").want(412)
	old := s.call(put, "one", "If-None-Match: *").want(201).etag()
	s.call(put, "", "If-None-Match: *").wantError(412, michord.ErrCondition, "")
	now := s.call(put, "two", "If-Match: "+old).want(200).etag()

	// None of these may pass for no condition at all.
	for _, wrong := range []string{old, `"0"`, `""`, `"abc"`, "W/" + now, `"0` + now[1:], old + `, "abc"`} {
		for _, request := range []string{get, put, remove} {
			s.call(request, "", "If-Match: "+wrong).wantError(412, michord.ErrCondition, "")
		}
		s.call(get, "", "If-None-Match: "+strings.Replace(wrong, now, old, 1)).want(200).wantBody("two")
	}
	for _, same := range []string{now, "W/" + now, "*", old + ", " + now} {
		s.call(get, "", "If-None-Match: "+same).want(304, "ETag: "+now)
		s.call("HEAD /v1/objects/k", "", "If-None-Match: "+same).want(304)
	}
	s.call(get, "", "If-Match: "+now).want(200).wantBody("two")
	s.call(put, "three", "If-Match: "+old+", "+now).want(200)
	now = s.call(put, "four", "If-Match: *").want(200).etag()
	s.call(remove, "", "If-Match: "+now).want(204)
}

func TestBadRequestsChangeNothing(t *testing.T) {
	s := serveOneNode(t)
	kept := s.call("PUT /v1/objects/k", "kept").etag()
	for _, c := range []struct{ request, header, says string }{
		{"PUT /v1/objects/", "", "empty"},
		{"PUT /v1/objects/%FF", "", "UTF-8"},
		{"PUT /v1/objects/" + strings.Repeat("k", 1025), "", "1024"},
		{"PUT /v1/objects/k?wehre=zone=eu", "", "prefer, where, copies, ttl"},
		{"PUT /v1/objects/k?where=a=b;c=d", "", "malformed"},
		{"PUT /v1/objects/k?where=%zz", "", "malformed"},
		{"PUT /v1/objects/k?where=a=b&where=c=d", "", "2 times"},
		{"PUT /v1/objects/k?prefer=fastest", "", "uptime"},
		{"PUT /v1/objects/k?copies=0", "", "1 to 32"},
		{"PUT /v1/objects/k?copies=three", "", "three"},
		{"PUT /v1/objects/k?ttl=60", "", "90s"},
		{"PUT /v1/objects/k?ttl=0s", "", "zero"},
		{"PUT /v1/objects/k", "If-Match: 7", "quotes"},
		{"PUT /v1/objects/k", "If-Match: ", "quotes"},
		{"PUT /v1/objects/k", `If-None-Match: "7"`, "*"},
		{"PUT /v1/objects/k", "Content-Range: bytes 0-2/9", "whole"},
		{"PUT /v1/objects/k", "Content-Encoding: gzip", "gzip"},
		{"DELETE /v1/objects/k?suffix", "", "%3F"},
		{"DELETE /v1/objects/k", "If-None-Match: *", "If-Match"},
		{"GET /v1/objects/k?stale=maybe", "", "maybe"},
		{"GET /v1/objects?limit=1001", "", "1000"},
		{"GET /v1/refs/k", "", "ref"},
	} {
		headers := slices.DeleteFunc([]string{c.header}, func(h string) bool { return h == "" })
		s.call(c.request, "new", headers...).wantError(400, michord.ErrInvalid, c.says)
	}
	s.call("PUT /v1/objects/k?where=zone=atlantis", "new").wantError(400, michord.ErrNoMatch, "atlantis")
	s.call("POST /v1/objects/k", "new").want(405, "Allow: GET, HEAD, PUT, DELETE").wantError(405, michord.ErrInvalid, "PUT")
	s.call("GET /v1/object/k", "").wantError(404, michord.ErrInvalid, "route")
	s.call("GET /v1/objects/k", "").want(200, "ETag: "+kept).wantBody("kept")
}

func TestABrowserNeverRunsABody(t *testing.T) {
	s := serveOneNode(t)
	const page = "<!DOCTYPE html><script>alert(1)</script>"
	inert := []string{"Content-Security-Policy: sandbox; default-src 'none'", "X-Content-Type-Options: nosniff", "Cross-Origin-Resource-Policy: same-origin"}
	ref := decode[michord.Pointer](s.call("PUT /v1/objects/typed", page, "Content-Type: text/html")).Ref
	s.call("GET /v1/objects/typed", "").want(200, inert...)
	s.call("GET /v1/refs/"+ref, "").want(200, inert...)
	s.call("PUT /v1/objects/untyped", page)
	s.call("GET /v1/objects/untyped", "").want(200, inert...).want(200, "Content-Type: ")
}
