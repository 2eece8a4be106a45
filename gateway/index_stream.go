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
	// flushInterval is how long lines are buffered, if they come too slowly to fill stepBytes. The
	// first line after that time flushes them.
	flushInterval = 500 * time.Millisecond
)

// lineStream writes a response of any length in JSON Lines. Until its first flush, a failure
// can still be sent with its own status.
type lineStream struct {
	x       *exchange
	buffer  bytes.Buffer
	encoder *json.Encoder
	flushAt time.Time
	begun   bool
}

func newLineStream(x *exchange) *lineStream {
	s := &lineStream{x: x, flushAt: time.Now().Add(flushInterval)}
	s.encoder = json.NewEncoder(&s.buffer)
	// Escaping could make a value too large to be added to an index again.
	s.encoder.SetEscapeHTML(false)
	return s
}

// addLine buffers a line, and flushes the buffer if it is full or due.
func addLine[D api.Match | api.Counted | api.Reported | rangeindex.Leaf | placelab.Beacon | api.Failure](s *lineStream, doc D) error {
	if err := s.encoder.Encode(doc); err != nil || s.buffer.Len() < stepBytes && time.Now().Before(s.flushAt) {
		return err
	}
	return s.flush()
}

func (s *lineStream) write() error {
	s.x.w.Header().Set("Content-Type", jsonLines)
	s.begun, s.flushAt = true, time.Now().Add(flushInterval)
	_, err := s.buffer.WriteTo(deadlineWriter{s.x.w, s.x.deadlines})
	return err
}

func (s *lineStream) flush() error {
	if err := s.write(); err != nil {
		return err
	}
	return s.x.deadlines.conn.Flush()
}

// end completes the response, or returns err if none of it has been sent. A later failure is
// reported twice: in a last line, and by cutting the connection, so that even a client that
// does not parse the lines notices it.
func (s *lineStream) end(err error) error {
	switch {
	case err == nil:
		err = s.write()
	case !s.begun:
		return err
	default:
		problem := api.Problem{Code: cmp.Or(michord.KindOf(err), michord.ErrUnavailable), Message: err.Error()}
		if addLine(s, api.Failure{Error: problem}) == nil {
			// The connection is aborted whether or not this succeeds.
			_ = s.flush()
		}
	}
	if err != nil {
		s.x.abort(err)
	}
	return nil
}
