package gateway

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

var statusOfKind = map[michord.Kind]int{
	michord.ErrInvalid:      http.StatusBadRequest,
	michord.ErrNoMatch:      http.StatusBadRequest,
	michord.ErrUnauthorized: http.StatusUnauthorized,
	michord.ErrNotFound:     http.StatusNotFound,
	michord.ErrCondition:    http.StatusPreconditionFailed,
	michord.ErrTooLarge:     http.StatusRequestEntityTooLarge,
	michord.ErrRange:        http.StatusRequestedRangeNotSatisfiable,
	michord.ErrNoRoom:       http.StatusInsufficientStorage,
	michord.ErrUnavailable:  http.StatusServiceUnavailable,
	michord.ErrUncertain:    http.StatusGatewayTimeout,
}

// statusError is an error for which HTTP has a more exact status than its kind's.
type statusError struct {
	error
	status int
}

func withStatus(status int, err error) error { return statusError{err, status} }

func (e statusError) Unwrap() error { return e.error }

// fail responds with an error, and returns the code that it sent.
func (x *exchange) fail(err error) michord.Kind {
	kind := michord.KindOf(err)
	status, known := statusOfKind[kind]
	if !known {
		// A Store promises that only ErrUncertain may have changed anything.
		kind, status = michord.ErrUnavailable, http.StatusServiceUnavailable
	}
	if exact, ok := errors.AsType[statusError](err); ok {
		status = exact.status
	}
	switch status {
	case http.StatusUnauthorized:
		x.w.Header().Set("WWW-Authenticate", `Bearer realm="michord"`)
	case http.StatusServiceUnavailable:
		x.w.Header().Set("Retry-After", "1")
	}
	if isGeo(x.r.URL.Path) {
		writeJSON(x, status, geoFailure(status, err))
	} else {
		writeJSON(x, status, api.Failure{Error: api.Problem{Code: kind, Message: err.Error()}})
	}
	return kind
}

type document interface {
	michord.Pointer | michord.Explanation | michord.Published | michord.Page | michord.Status | michord.Window | michord.Route |
		michord.Forgotten | readiness | indexDocument | beaconDocument | ruleDocument | api.Failure
}

// writeJSON responds with a status and a JSON document.
func writeJSON[D document](x *exchange, status int, doc D) {
	x.w.Header().Set("Content-Type", "application/json")
	x.w.WriteHeader(status)
	if err := json.NewEncoder(deadlineWriter{x.w, x.deadlines}).Encode(doc); err != nil {
		x.abort(err)
	}
}

// abort cuts the connection of a response that has begun, so that the client cannot mistake it
// for a complete one. It does not return.
func (x *exchange) abort(err error) {
	if x.r.Context().Err() == nil {
		x.log.Warn("an answer was cut short", "path", x.r.URL.Path, "err", err)
	}
	panic(http.ErrAbortHandler)
}

// nonNil makes an empty list encode as [] and not null, so that scripts can loop over it.
func nonNil[E any](list []E) []E {
	if list == nil {
		return []E{}
	}
	return list
}
