package gateway

import (
	"bytes"
	"cmp"
	"encoding/json"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/placelab"
	"github.com/michord/michord/rangeindex"
)

const (
	jsonLines = "application/x-ndjson"
	// linePause is how long lines gather before the next one sends them, where
	// they come too slowly to fill a step.
	linePause = 500 * time.Millisecond
)

// lineStream is an answer of any length in JSON Lines. Until it first sends, a
// failure can still have its own status.
type lineStream struct {
	x       *exchange
	held    bytes.Buffer
	encoder *json.Encoder
	due     time.Time
	begun   bool
}

func newLineStream(x *exchange) *lineStream {
	s := &lineStream{x: x, due: time.Now().Add(linePause)}
	s.encoder = json.NewEncoder(&s.held)
	s.encoder.SetEscapeHTML(false) // or a value could grow past what can be added again
	return s
}

func addLine[D api.Match | api.Counted | api.Reported | rangeindex.Leaf | placelab.Beacon | api.Failure](s *lineStream, doc D) error {
	if err := s.encoder.Encode(doc); err != nil || s.held.Len() < stepBytes && time.Now().Before(s.due) {
		return err
	}
	return s.flush()
}

func (s *lineStream) write() error {
	s.x.w.Header().Set("Content-Type", jsonLines)
	s.begun, s.due = true, time.Now().Add(linePause)
	_, err := s.held.WriteTo(pacedWriter{s.x.w, s.x.pace})
	return err
}

func (s *lineStream) flush() error {
	if err := s.write(); err != nil {
		return err
	}
	return s.x.pace.conn.Flush()
}

// end completes the answer, or returns err if none of it has been sent. A later
// failure is told twice: in a last line, and by cutting the connection, which
// even a client that reads no lines takes for one.
func (s *lineStream) end(err error) error {
	switch {
	case err == nil:
		err = s.write()
	case !s.begun:
		return err
	default:
		problem := api.Problem{Code: cmp.Or(michord.KindOf(err), michord.ErrUnavailable), Message: err.Error()}
		if addLine(s, api.Failure{Error: problem}) == nil {
			_ = s.flush() // the cut follows either way
		}
	}
	if err != nil {
		s.x.abort(err)
	}
	return nil
}
