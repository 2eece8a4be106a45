package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"os"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

// maxPostBytes bounds a body that is read into memory.
const maxPostBytes = 128 << 10

// checkNotForm refuses the content types of an HTML form, to prevent cross-site request
// forgery. A form's POST is the only write that a browser may send to another site with no
// Origin and no preflight request.
func checkNotForm(header http.Header) error {
	declared := header.Get("Content-Type")
	if media, _, _ := mime.ParseMediaType(declared); declared == "" || media == "application/json" {
		return nil
	}
	return withStatus(http.StatusUnsupportedMediaType,
		michord.ErrInvalid.Errorf(`this route does not take %.60q: send "Content-Type: application/json"`, declared))
}

// readJSON returns the body of a POST. The deadline that ServeHTTP set covers
// all of it.
func (x *exchange) readJSON() ([]byte, error) { return x.readJSONUpTo(maxPostBytes) }

func (x *exchange) readJSONUpTo(limit int64) ([]byte, error) {
	if err := checkNotForm(x.r.Header); err != nil {
		return nil, err
	}
	var text []byte
	var err error
	if x.r.ContentLength <= limit {
		text, err = io.ReadAll(io.LimitReader(x.r.Body, limit+1))
	}
	switch {
	case x.r.ContentLength > limit || int64(len(text)) > limit:
		return nil, michord.ErrTooLarge.Errorf("the body is over the limit of %d KiB", limit>>10)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, michord.ErrUnavailable.Errorf("the body did not arrive within %v, so nothing was done: send it again", x.deadlines.timeout)
	case err != nil:
		return nil, michord.ErrInvalid.Errorf("the body was cut short (%s), so nothing was done: send it again", err.Error())
	}
	return text, nil
}

// decodeStrictly decodes JSON, and refuses unknown fields. Otherwise a misspelled "dry_run"
// would turn a trial into a change that cannot be undone.
func decodeStrictly[D api.Forget | api.Index | api.Readings | api.Scan](text []byte, doc *D) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(doc); err != nil {
		return err
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return errors.New("more follows the first value")
	}
	return nil
}
