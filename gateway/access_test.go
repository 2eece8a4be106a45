package gateway_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
)

func TestLoopbackRefusesAForeignHostOrOrigin(t *testing.T) {
	s := serveOneNode(t)
	for _, foreign := range []string{
		"Host: shop.example", "Host: localhost.example:7480", "Host: 127.0.0.1.example",
		"Origin: https://shop.example", "Origin: null", "Origin: http://127.0.0.1:1",
	} {
		s.call("PUT /v1/objects/k", "", foreign).wantError(403, michord.ErrUnauthorized, "loopback")
	}
	for _, own := range []string{"Host: localhost", "Host: LOCALHOST:9000", "Host: [::1]:7480", "Origin: " + s.url} {
		s.call("GET /v1/objects/k", "", own).wantError(404, michord.ErrNotFound, "")
	}
}

func TestATokenGuardsAllButReadiness(t *testing.T) {
	s := serve(t, testring.Start(t, 1)[0], gateway.Config{Token: "sesame"})
	s.call("GET /readyz", "").want(200)
	s.call("GET /v1/ring", "").want(401, `WWW-Authenticate: Bearer realm="michord"`).wantError(401, michord.ErrUnauthorized, "MICHORD_TOKEN")
	for _, wrong := range []string{"Bearer", "Bearer sesam", "Bearer sesame2", "Basic sesame", "sesame"} {
		s.call("PUT /v1/objects/k", "", "Authorization: "+wrong).wantError(401, michord.ErrUnauthorized, "token")
	}
	s.call("PUT /v1/objects/k", "", "Authorization: bearer sesame").want(201)
}

func TestListenExplainsABadConfig(t *testing.T) {
	for says, cfg := range map[string]gateway.Config{
		"needs a token": {Addr: "0.0.0.0:0"},
		"MICHORD_TOKEN": {Addr: ":0"},
		"HOST:PORT":     {Addr: "7480"},
		"space":         {Addr: "127.0.0.1:0", Token: "open sesame"},
	} {
		server, err := gateway.Listen(cfg)
		if err == nil {
			server.Shutdown(t.Context())
		}
		if !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), says) {
			t.Errorf("%+v: got %v, want a mention of %q", cfg, err, says)
		}
	}
	taken := strings.TrimPrefix(serve(t, nil, gateway.Config{}).url, "http://")
	if _, err := gateway.Listen(gateway.Config{Addr: taken}); !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), taken) {
		t.Errorf("a port in use: got %v", err)
	}
}
