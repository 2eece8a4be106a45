// Package api is what the two ends of the HTTP API must agree on: its routes,
// its headers, its limits and the form of its errors.
package api

import (
	"strconv"
	"strings"

	"github.com/michord/michord"
)

// The routes. One that ends in a slash is followed by a key or a ref.
const (
	ListPath    = "/v1/objects"
	ObjectPath  = "/v1/objects/"
	PointerPath = "/v1/pointers/"
	RefPath     = "/v1/refs/"
	WatchPath   = "/v1/watch"
	RingPath    = "/v1/ring"
	WindowPath  = "/v1/fingers"
	RoutePath   = "/v1/routes/"
	LeavePath   = "/v1/leave"
	ForgetPath  = "/v1/forget"
	ReadyPath   = "/readyz"
	MetricsPath = "/metrics"
)

// Limits on a request.
const (
	// MaxHeaderBytes limits the headers together with the request line.
	MaxHeaderBytes = 64 << 10
	MaxForgetNodes = 1000
)

const (
	// VersionHeader is set to Version on every response. A 404 or a 200 without it came from some
	// other server, and says nothing about an object.
	VersionHeader = "Michord-Api"
	Version       = "1"
	// NodeIDHeader holds the first 16 hex digits of the responding node's identifier.
	NodeIDHeader = "Michord-Place"

	// DigestHeader holds the SHA-256 of the whole body, in hex, even in the response to a range
	// request.
	DigestHeader = "Michord-Sha256"
)

// Forget is the body of a request to ForgetPath.
type Forget struct {
	Nodes  []string `json:"nodes"`
	DryRun bool     `json:"dry_run"`
	// Damaged is omitted when false, since a node at feature level 1 refuses the field.
	Damaged bool `json:"damaged,omitempty"`
}

// Failure is the body of every error.
type Failure struct {
	Error Problem `json:"error"`
}

// Err is the error that f carries, or nil if it is empty.
func (f Failure) Err() error {
	if f.Error.Code == "" {
		return nil
	}
	return f.Error.Code.Errorf("%s", f.Error.Message)
}

// Problem is the JSON form of an error.
type Problem struct {
	Code    michord.Kind `json:"code"`
	Message string       `json:"message"`
}

// ETag is the entity tag of a generation.
func ETag(g michord.Generation) string { return `"` + strconv.FormatUint(uint64(g), 10) + `"` }

// ParseETag is the inverse of ETag. It accepts no other spelling, and not generation zero.
func ParseETag(tag string) (michord.Generation, bool) {
	n, err := strconv.ParseUint(strings.Trim(tag, `"`), 10, 64)
	g := michord.Generation(n)
	return g, err == nil && g != 0 && ETag(g) == tag
}

// CheckToken returns ErrInvalid for a token that a header could not carry.
// The error does not quote it.
func CheckToken(token string) error {
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return michord.ErrInvalid.Errorf("the token has a space or a character that is not printable ASCII: use letters, digits and punctuation")
	}
	return nil
}
