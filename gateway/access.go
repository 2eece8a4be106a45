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

// accessControl decides who may use the API.
type accessControl struct {
	loopback bool
	token    string
	geoKey   string
}

// checkOrigin applies checkLocal if the server listens on loopback.
func (g accessControl) checkOrigin(r *http.Request) error {
	if !g.loopback {
		return nil
	}
	if err := checkLocal(r); err != nil {
		return withStatus(http.StatusForbidden, err)
	}
	return nil
}

func (g accessControl) checkToken(r *http.Request) error {
	if isGeo(r.URL.Path) {
		return g.checkGeoAccess(r)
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

// sameSecret compares two secrets in constant time. It compares their digests, which hides the
// length too.
func sameSecret(given, secret string) bool {
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// checkLocal refuses requests from other sites' pages in a browser on this machine. A page
// that calls loopback directly is revealed by Origin, and one that uses DNS rebinding by Host.
// Host may have any port, so that tunnels work.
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
