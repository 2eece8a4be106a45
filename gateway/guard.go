package gateway

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

// guard decides who may use the API.
type guard struct {
	loopback bool
	token    string
}

func (g guard) admit(r *http.Request) error {
	if g.loopback {
		if err := checkLocal(r); err != nil {
			return withStatus(http.StatusForbidden, err)
		}
	}
	// A load balancer's probe has no token.
	if g.token == "" || r.URL.Path == api.ReadyPath {
		return nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return michord.ErrUnauthorized.Errorf(`this node needs its token: set MICHORD_TOKEN, or send "Authorization: Bearer TOKEN"`)
	}
	// Comparing digests hides the token's length too.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(g.token))
	if subtle.ConstantTimeCompare(got[:], want[:]) == 0 {
		return michord.ErrUnauthorized.Errorf("the token is wrong: use the MICHORD_TOKEN that this node was started with")
	}
	return nil
}

// checkLocal keeps out the web pages open on this machine. One that calls
// loopback directly shows in Origin, and one that points its own name at
// loopback shows in Host. Any port will do in Host, for the sake of tunnels.
func checkLocal(r *http.Request) error {
	host := (&url.URL{Host: r.Host}).Hostname()
	if host != "" && !strings.EqualFold(host, "localhost") && !net.ParseIP(host).IsLoopback() {
		return michord.ErrUnauthorized.Errorf("this node listens on loopback and does not answer to the host %.100q: call it as localhost or 127.0.0.1", r.Host)
	}
	own := "http://" + r.Host
	if r.TLS != nil {
		own = "https://" + r.Host
	}
	for _, origin := range r.Header.Values("Origin") {
		if !strings.EqualFold(origin, own) {
			return michord.ErrUnauthorized.Errorf("this node listens on loopback and takes no requests from pages of %.100q", origin)
		}
	}
	return nil
}
