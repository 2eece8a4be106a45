package gateway_test

import (
	"strings"
	"testing"

	"github.com/michord/michord"
)

func TestEmptyListElementsAreIgnored(t *testing.T) {
	const get, put = "GET /v1/objects/k", "PUT /v1/objects/k"
	s := serveOneNode(t)
	// Each has X for the element that counts, and | between lines of the header.
	for _, list := range []string{"X,", ",X", ", ,X ,\t,", "X|", "|X", ",|X,|"} {
		lines := func(name, element string) (headers []string) {
			for line := range strings.SplitSeq(list, "|") {
				headers = append(headers, name+": "+strings.Replace(line, "X", element, 1))
			}
			return headers
		}
		old := s.call(put, "old", lines("If-None-Match", "*")...).want(201).etag()
		now := s.call(put, "0123", lines("If-Match", old)...).want(200).etag()
		s.call(put, "stale", lines("If-Match", old)...).want(412)
		s.call(get, "", lines("If-Match", `"a,b",,`+now)...).want(200)
		s.call(get, "", lines("If-None-Match", now)...).want(304)
		s.call(get, "", lines("Range", "bytes=,1-2")...).want(206).wantBody("12")
		s.call(get, "", lines("Range", "bytes=0-0,,2-2")...).want(200).wantBody("0123")

		s.call(put, "", lines("If-Match", "")...).wantError(400, michord.ErrInvalid, "quotes")
		s.call(put, "", lines("Content-Encoding", "gzip")...).wantError(400, michord.ErrInvalid, "gzip")
		s.call(put, "", lines("Content-Range", "bytes 0-2/9")...).wantError(400, michord.ErrInvalid, "whole")
		now = s.call(put, "plain", lines("Content-Encoding", "identity")...).want(200).etag()
		s.call("DELETE /v1/objects/k", "", lines("If-Match", now)...).want(204)
	}
	s.call(put, "", "Content-Encoding: identity", "Content-Encoding: gzip").wantError(400, michord.ErrInvalid, "gzip")
}
