package gateway

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/placelab"
)

const (
	// maxSubmitBytes limits a submission, after decompression. It allows some 10,000 items.
	maxSubmitBytes = 64 << 20
	// applyTimeout is how long the response to a submission waits for it to be applied, so that
	// the sender can usually be located by its own readings at once.
	applyTimeout = 2 * time.Second
)

// isGeo reports whether a path belongs to the geolocation protocol, which has its own
// key and its own form of error, and whose clients add parameters of their own.
func isGeo(path string) bool {
	return path == api.GeolocatePath || path == api.GeosubmitPath || path == api.OldSubmitPath
}

func geolocate(x *exchange, lab *placelab.Service) error {
	body := &upload{body: x.r.Body, deadlines: x.deadlines}
	scan, err := ichnaea.ReadScan(body)
	if err = cmp.Or(body.clientError(), err); err != nil {
		return err
	}
	fix, err := lab.Locate(x.r.Context(), scan, placelab.LocateOptions{})
	if err == nil {
		writeJSON(x, http.StatusOK, ichnaea.AnswerOf(fix))
	}
	return err
}

func geosubmit(x *exchange, lab *placelab.Service) error {
	err := submitReports(x, lab)
	if err == nil {
		writeJSON(x, http.StatusOK, ichnaea.Submitted{})
	}
	return err
}

func oldSubmit(x *exchange, lab *placelab.Service) error {
	err := submitReports(x, lab)
	if err == nil {
		x.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// submitReports stores a long body in pieces as it arrives, so a late failure leaves it partly
// stored. Sending it again is harmless.
func submitReports(x *exchange, lab *placelab.Service) error {
	var held []placelab.Reading
	stored := false
	body := &upload{body: x.r.Body, deadlines: x.deadlines}
	_, err := ichnaea.ReadReports(body, maxSubmitBytes, func(report ichnaea.Report) error {
		if held = append(held, report.Readings...); len(held) < api.MaxReadings {
			return nil
		}
		_, err := lab.Submit(x.r.Context(), held)
		held, stored = held[:0], stored || err == nil
		return err
	})
	var last *placelab.Submission
	if err = cmp.Or(body.clientError(), err); err == nil {
		last, err = lab.Submit(x.r.Context(), held)
	}
	if stored && err != nil && (body.clientError() != nil || michord.KindOf(err) != michord.ErrInvalid) {
		return michord.ErrUncertain.Errorf("the submission failed after its first reports were stored: send all of it again")
	} else if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(x.r.Context(), applyTimeout)
	defer cancel()
	// The readings are durable, so the request succeeds even if they have not been applied yet.
	_ = last.Wait(ctx)
	return nil
}

// geoFailure puts an error in the protocol's terms.
func geoFailure(status int, err error) ichnaea.Failure {
	switch status {
	case http.StatusBadRequest:
		return ichnaea.ParseError(err)
	case http.StatusNotFound:
		return ichnaea.NotFound()
	case http.StatusUnauthorized:
		return ichnaea.NewFailure(status, "usageLimits", "keyInvalid", err.Error())
	case http.StatusForbidden:
		return ichnaea.NewFailure(status, "global", "forbidden", err.Error())
	case http.StatusMethodNotAllowed:
		return ichnaea.NewFailure(status, "global", "methodNotAllowed", err.Error())
	}
	return ichnaea.NewFailure(status, "global", "serviceUnavailable", err.Error())
}
