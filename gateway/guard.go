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
	geoKey   string
}

func (g guard) checkSite(r *http.Request) error {
	if !g.loopback {
		return nil
	}
	if err := checkLocal(r); err != nil {
		return withStatus(http.StatusForbidden, err)
	}
	return nil
}

func (g guard) checkToken(r *http.Request) error {
	if isGeo(r.URL.Path) {
		return g.admitGeo(r)
	}
	// A load balancer's probe has no token.
	if g.token == "" || r.URL.Path == api.ReadyPath {
		return nil
	}
	token, ok := bearerToken(r)
	if !ok {
		return michord.ErrUnauthorized.Errorf(`this node needs its token: set MICHORD_TOKEN, or send "Authorization: Bearer TOKEN"`)
	}
	if !sameSecret(token, g.token) {
		return michord.ErrUnauthorized.Errorf("the token is wrong: use the MICHORD_TOKEN that this node was started with")
	}
	return nil
}

func bearerToken(r *http.Request) (string, bool) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", false
	}
	return strings.TrimSpace(token), true
}

// sameSecret compares digests, which hides the secret's length too.
func sameSecret(given, secret string) bool {
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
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
