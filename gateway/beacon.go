package gateway

import (
	"net/http"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/placelab"
)

type beaconDocument interface {
	placelab.Fix | ichnaea.Answer | ichnaea.Submitted | ichnaea.Failure
}

// AttachPlaceLab adds the routes of beacons and geolocation. Call it before
// [Server.Attach]. The caller closes lab, after [Server.Shutdown].
func (s *Server) AttachPlaceLab(lab *placelab.Service) { s.handler.lab.Store(lab) }

// withLab adapts a handler that needs Place Lab. The result responds 501 if none is attached.
func withLab(serve func(*exchange, *placelab.Service) error) func(*exchange) error {
	return func(x *exchange) error {
		if x.lab == nil {
			return withStatus(http.StatusNotImplemented, michord.ErrInvalid.Errorf(`this node does not serve Place Lab: call one that was started by "michord serve"`))
		}
		return serve(x, x.lab)
	}
}

func importReadings(x *exchange, lab *placelab.Service) error {
	text, err := x.readJSONUpTo(api.MaxReadingsBytes)
	if err != nil {
		return err
	}
	var doc api.Readings
	if err := decodeStrictly(text, &doc); err != nil {
		return michord.ErrInvalid.Errorf(`the body is not of the form {"readings": [{"beacon", "lat", "lon"}]}: %.200s`, err.Error())
	}
	readings, err := doc.Parse()
	if err != nil {
		return err
	}
	submission, err := lab.Submit(x.r.Context(), readings)
	if err == nil {
		err = submission.Wait(x.r.Context())
	}
	if err == nil {
		x.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func fetchRegion(x *exchange, lab *placelab.Service) error {
	box, err := api.ParseBox(x.query.Get("box"))
	if err != nil {
		return err
	}
	s := newLineStream(x)
	var sent api.Counted
	err = lab.Fetch(x.r.Context(), *box, func(b placelab.Beacon) error {
		sent.Count++
		return addLine(s, b)
	})
	if err == nil {
		err = addLine(s, sent)
	}
	return s.end(err)
}

func locate(x *exchange, lab *placelab.Service) error {
	text, err := x.readJSON()
	if err != nil {
		return err
	}
	var doc api.Scan
	if err := decodeStrictly(text, &doc); err != nil {
		return michord.ErrInvalid.Errorf(`the body is not of the form {"method", "sightings": [{"beacon", "signal"}]}: %.200s`, err.Error())
	}
	scan, err := doc.Parse()
	if err != nil {
		return err
	}
	fix, err := lab.Locate(x.r.Context(), scan, placelab.LocateOptions{Method: doc.Method})
	if err == nil {
		writeJSON(x, http.StatusOK, fix)
	}
	return err
}
