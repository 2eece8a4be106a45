package client

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

// countTime is how much longer than usual a node may take over a count, which
// it begins to answer only at the end.
const countTime = 30 * time.Minute

// QueryIndex is [rangeindex.Index.Query], run by a node. That takes one request,
// and the node remembers the index's shape from earlier ones. For all else, open
// the index with the Client as its store.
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
		r.extraTime = countTime
	}
	var body io.ReadCloser
	if err := c.do(ctx, r, func(resp *http.Response) error { body = resp.Body; return nil }); err != nil {
		return rangeindex.Report{}, err
	}
	defer body.Close()
	return readAnswer(ctx, body, each)
}

// answerLine is any line of a query's answer.
type answerLine struct {
	ID    string          `json:"id"`
	Key   rangeindex.Key  `json:"key"`
	Lat   float64         `json:"lat"`
	Lon   float64         `json:"lon"`
	Value json.RawMessage `json:"value"`
	api.Reported
	api.Failure
}

func (l answerLine) item() rangeindex.Item {
	item := rangeindex.Item{ID: l.ID, Key: cmp.Or(l.Key, rangeindex.GeoKey(l.Lat, l.Lon))}
	if string(l.Value) != "null" {
		item.Value = l.Value
	}
	return item
}

// readAnswer takes only the report for the end: a proxy may finish an answer
// neatly that the node cut off.
func readAnswer(ctx context.Context, body io.Reader, each func(rangeindex.Item) error) (partial rangeindex.Report, err error) {
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxDocumentBytes)
	for lines.Scan() {
		var line answerLine
		if err = json.Unmarshal(lines.Bytes(), &line); err != nil {
			break
		}
		switch {
		case line.Error.Code != "":
			return partial, line.Error.Code.Errorf("%s", line.Error.Message)
		case line.Report != nil:
			lines.Scan() // reading to the end saves the connection
			return line.Report.Report, nil
		case each != nil:
			if err := each(line.item()); err != nil {
				return partial, err
			}
			partial.Count++
		}
	}
	if ctx.Err() != nil {
		return partial, michord.ErrUnavailable.Errorf("gave up on the query: %w", whyEnded(ctx))
	}
	return partial, michord.ErrUnavailable.Errorf("the node's answer was cut short (%w): query again", cmp.Or(lines.Err(), err, io.ErrUnexpectedEOF))
}
