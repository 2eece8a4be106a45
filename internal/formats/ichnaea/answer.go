package ichnaea

import "github.com/michord/michord/placelab"

// Answer is the body of a successful /v1/geolocate.
type Answer struct {
	Location Point `json:"location"`
	// Accuracy is the radius, in metres, within which the device lies with 95% confidence.
	Accuracy float64 `json:"accuracy"`
}

// Point is a location, with the protocol's field names.
type Point struct {
	Lat float64 `json:"lat"`
	Lng float64 `json:"lng"`
}

// AnswerOf converts a fix to the protocol's response.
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

// Cause is the machine-readable part of a Fault.
type Cause struct {
	Domain  string `json:"domain"`
	Reason  string `json:"reason"`
	Message string `json:"message"`
}

// NotFound returns the failure for a scan whose beacons give no position.
func NotFound() Failure { return NewFailure(404, "geolocation", "notFound", "Not found") }

// ParseError returns the failure for a malformed request body.
func ParseError(err error) Failure { return NewFailure(400, "global", "parseError", err.Error()) }

// NewFailure returns a Failure with one cause. It puts the message in both places, since
// clients differ in which they show.
func NewFailure(code int, domain, reason, message string) Failure {
	return Failure{Fault{Errors: []Cause{{Domain: domain, Reason: reason, Message: message}}, Code: code, Message: message}}
}
