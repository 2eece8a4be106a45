package gateway_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/michord/michord"
)

func TestAPointerIsExplainedOnRequest(t *testing.T) {
	s := serveOneNode(t)
	s.call("PUT /v1/objects/k?prefer=readers", "body").want(http.StatusCreated)
	e := decode[michord.Explanation](s.call("GET /v1/pointers/k?explain=true", "").want(http.StatusOK))
	if e.Key != "k" || e.RankedBy != "n1" || len(e.Candidates) != 1 || !e.Candidates[0].Holder {
		t.Errorf("the explanation is %+v", e)
	}
	if r := s.call("GET /v1/pointers/k?explain=false", "").want(http.StatusOK); strings.Contains(r.body, "candidates") {
		t.Errorf("unasked, it is %s", r.body)
	}

	s.call("PUT /v1/objects/inline", "body").want(http.StatusCreated)
	if r := s.call("GET /v1/pointers/inline?explain&stale", ""); !strings.Contains(r.body, `"candidates":[]`) || !strings.Contains(r.body, `"holders":[]`) {
		t.Errorf("that of an inline object is %s", r.body)
	}
	s.call("GET /v1/pointers/k?explain=maybe", "").wantError(http.StatusBadRequest, michord.ErrInvalid, "neither true nor false")
	s.call("GET /v1/pointers/missing?explain", "").wantError(http.StatusNotFound, michord.ErrNotFound, "missing")
}
