package client

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/placelab"
	"github.com/michord/michord/rangeindex"
)

// applyExtraTime extends the timeout of an import, whose readings may have to wait until a
// dead mapper is replaced.
const applyExtraTime = 2 * time.Minute

// ImportReadings has a node submit readings to Place Lab, and returns once they are
// applied. After an error some may have been, and it is safe to repeat.
func (c *Client) ImportReadings(ctx context.Context, readings []placelab.Reading) error {
	begun := false
	for chunk := range slices.Chunk(readings, api.MaxReadings) {
		r, err := postRequest(api.ReadingsPath, api.NewReadings(chunk))
		if err == nil {
			r.uncertainAdvice, r.extraTime = "the readings may be stored: send them again, which counts none twice", applyExtraTime
			err = c.do(ctx, r, func(resp *http.Response) error { return resp.Body.Close() })
		}
		if begun && michord.KindOf(err) == michord.ErrUnavailable {
			return michord.ErrUncertain.Errorf("only the first of the readings were applied: %w", err)
		} else if err != nil {
			return err
		}
		begun = true
	}
	return nil
}

// Locate is [placelab.Service.Locate], run by a node.
func (c *Client) Locate(ctx context.Context, scan []placelab.Sighting, opts placelab.LocateOptions) (placelab.Fix, error) {
	r, err := postRequest(api.LocatePath, api.NewScan(opts.Method, scan))
	if err != nil {
		return placelab.Fix{}, err
	}
	return fetch[placelab.Fix](ctx, c, r)
}

func postRequest[D api.Readings | api.Scan](route string, doc D) (r *request, err error) {
	r = newRequest(http.MethodPost, route, "")
	r.header.Set("Content-Type", "application/json")
	if r.document, err = json.Marshal(doc); err != nil {
		return nil, michord.ErrInvalid.Errorf("the request cannot be sent: %w", err)
	}
	return r, nil
}

// FetchBeacons is [placelab.Service.Fetch], run by a node.
func (c *Client) FetchBeacons(ctx context.Context, box rangeindex.Box, each func(placelab.Beacon) error) error {
	r := newRequest(http.MethodGet, api.RegionPath, "")
	r.query = api.EncodeQuery(rangeindex.Query{Box: &box})
	body, err := c.openLines(ctx, r)
	if err != nil {
		return err
	}
	defer body.Close()

	cut, err := readLines(body, func(line regionLine) (bool, error) {
		if line.Count != nil {
			return true, nil
		}
		return false, each(line.Beacon)
	})
	if cut != nil {
		return truncatedError(ctx, cut)
	}
	return err
}

// regionLine is a beacon, or the count that ends them.
type regionLine struct {
	placelab.Beacon
	Count *int64 `json:"count"`
	api.Failure
}
