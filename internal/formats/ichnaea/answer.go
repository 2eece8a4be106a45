package ichnaea

import "github.com/michord/michord/placelab"

// Answer is the body of a successful /v1/geolocate.
type Answer struct {
	Location Point `json:"location"`
	// Accuracy is the radius, in metres, that holds the device 95 times in 100.
	Accuracy float64 `json:"accuracy"`
}

// Point is a place, as the protocol spells it.
type Point struct {
	Lat float64 `json:"lat"`
	Lng float64 `json:"lng"`
}

// AnswerOf puts a fix in the protocol's terms.
func AnswerOf(fix placelab.Fix) Answer {
	return Answer{Location: Point{Lat: fix.Lat, Lng: fix.Lon}, Accuracy: fix.Accuracy}
}

// Submitted is the body of a successful /v2/geosubmit. /v1/submit has none.
type Submitted struct{}

// Failure is the body of any request that fails.
type Failure struct {
	Error Fault `json:"error"`
}

// Fault is the content of a Failure.
type Fault struct {
	Errors []Cause `json:"errors"`
	// Code is also the status with which to answer.
	Code    int    `json:"code"`
	Message string `json:"message"`
}

// Cause is the part of a Fault that programs tell apart.
type Cause struct {
	Domain  string `json:"domain"`
	Reason  string `json:"reason"`
	Message string `json:"message"`
}

// NotFound says that the scan's beacons give no position.
func NotFound() Failure { return NewFailure(404, "geolocation", "notFound", "Not found") }

// ParseError says what is wrong with a request's body.
func ParseError(err error) Failure { return NewFailure(400, "global", "parseError", err.Error()) }

// NewFailure makes a Failure with one cause. Clients show either message, so the
// two are the same.
func NewFailure(code int, domain, reason, message string) Failure {
	return Failure{Fault{Errors: []Cause{{Domain: domain, Reason: reason, Message: message}}, Code: code, Message: message}}
}
