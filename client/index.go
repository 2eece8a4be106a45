package client

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

// countExtraTime extends the timeout of a query that only counts, to which the node responds
// only at the end.
const countExtraTime = 30 * time.Minute

// QueryIndex is [rangeindex.Index.Query], run by a node. It takes a single request, and the
// node remembers the index's shape from earlier ones. For any other operation, open the index
// with the Client as its store.
func (c *Client) QueryIndex(ctx context.Context, name string, options rangeindex.Options, q rangeindex.Query, each func(rangeindex.Item) error) (rangeindex.Report, error) {
	if name == "" || strings.Contains(name, "/") {
		return rangeindex.Report{}, michord.ErrInvalid.Errorf("%.80q is not a name for an index: it must have some text, and no slash", name)
	}
	before, after, _ := strings.Cut(api.IndexQueryPath, "*")
	r := newRequest(http.MethodGet, before, name)
	r.path += after
	r.query = api.EncodeQuery(q)
	r.query.Set("report", "true")
	r.query.Set("lookup", string(options.Lookup))
	if options.NoHints {
		r.query.Set("cold", "true")
	}
	if each == nil {
		r.query.Set("count", "true")
		r.extraTime = countExtraTime
	}
	body, err := c.openLines(ctx, r)
	if err != nil {
		return rangeindex.Report{}, err
	}
	defer body.Close()

	// Until the last line arrives, the report has only the count.
	var report rangeindex.Report
	cut, err := readLines(body, func(line queryLine) (bool, error) {
		switch {
		case line.Report != nil:
			report = line.Report.Report
		case each != nil:
			if err := each(line.item()); err != nil {
				return false, err
			}
			report.Count++
		}
		return line.Report != nil, nil
	})
	if cut != nil {
		err = truncatedError(ctx, cut)
	}
	return report, err
}

// queryLine is any line of a query's response: an item, the report or an error.
type queryLine struct {
	ID    string          `json:"id"`
	Key   rangeindex.Key  `json:"key"`
	Lat   float64         `json:"lat"`
	Lon   float64         `json:"lon"`
	Value json.RawMessage `json:"value"`
	api.Reported
	api.Failure
}

func (l queryLine) item() rangeindex.Item {
	item := rangeindex.Item{ID: l.ID, Key: cmp.Or(l.Key, rangeindex.GeoKey(l.Lat, l.Lon))}
	if string(l.Value) != "null" {
		item.Value = l.Value
	}
	return item
}
