package gateway

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/michord/michord"
)

func TestOffLoopbackTheTokenAloneDecides(t *testing.T) {
	g := accessControl{token: "sesame"}
	r := httptest.NewRequest(http.MethodGet, "http://ring.example/v1/ring", nil)
	if err := errors.Join(g.checkOrigin(r), g.checkToken(r)); !errors.Is(err, michord.ErrUnauthorized) {
		t.Errorf("without the token: got %v", err)
	}
	r.Header.Set("Authorization", "Bearer sesame")
	if err := errors.Join(g.checkOrigin(r), g.checkToken(r)); err != nil {
		t.Errorf("with the token: got %v", err)
	}
}
