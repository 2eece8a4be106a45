package gateway

import (
	"net/http"
	"strings"

	"github.com/michord/michord"
)

// checkGeoKey validates Config.GeoKey. It allows only characters that need no escaping in a
// URL, where people will paste it.
func checkGeoKey(cfg Config) error {
	const unreserved = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~"
	switch {
	case strings.Trim(cfg.GeoKey, unreserved) != "":
		return michord.ErrInvalid.Errorf("the geolocation key goes in URLs: use only letters, digits and - . _ ~")
	case cfg.GeoKey != "" && cfg.GeoKey == cfg.Token:
		return michord.ErrInvalid.Errorf("the geolocation key is the same as the token, which opens every route: choose another")
	}
	return nil
}

// checkGeoAccess accepts the geolocation key or the token, as a parameter or as a bearer
// token. If the node has neither, it accepts any key, since some clients always send one.
func (g accessControl) checkGeoAccess(r *http.Request) error {
	if g.token == "" && g.geoKey == "" {
		return nil
	}
	bearer, _ := bearerToken(r)
	for _, given := range []string{r.URL.Query().Get("key"), bearer} {
		if given != "" && (sameSecret(given, g.geoKey) || sameSecret(given, g.token)) {
			return nil
		}
	}
	return michord.ErrUnauthorized.Errorf("the key is missing or wrong: add ?key= and the MICHORD_GEO_KEY that this node was started with")
}
