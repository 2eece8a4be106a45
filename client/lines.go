package client

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"

	"github.com/michord/michord"
)

// openLines sends r, and returns the body of its response in JSON Lines, which the caller
// closes.
func (c *Client) openLines(ctx context.Context, r *request) (body io.ReadCloser, err error) {
	err = c.do(ctx, r, func(resp *http.Response) error { body = resp.Body; return nil })
	return body, err
}

// responseLine is a line of such a response. Any line may carry the node's error.
type responseLine interface{ Err() error }

// readLines calls each with the lines of a response, until each reports the last one. err is
// the node's error, or that of each. If the body ends before that line, cut says why. A clean
// end of the body is not enough, since a proxy may cleanly finish a response that the node cut
// off.
func readLines[L responseLine](body io.Reader, each func(L) (last bool, err error)) (cut, err error) {
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxDocumentBytes)
	for lines.Scan() {
		var line L
		if err := json.Unmarshal(lines.Bytes(), &line); err != nil {
			return cmp.Or(lines.Err(), err), nil
		}
		if err := line.Err(); err != nil {
			return nil, err
		}
		switch last, err := each(line); {
		case err != nil:
			return nil, err
		case last:
			// Reading to the end lets the connection be reused.
			lines.Scan()
			return nil, nil
		}
	}
	return cmp.Or(lines.Err(), io.ErrUnexpectedEOF), nil
}

// truncatedError returns the error for a read whose response ended early.
func truncatedError(ctx context.Context, cut error) error {
	if ctx.Err() != nil {
		return michord.ErrUnavailable.Errorf("gave up on the node's answer: %w", contextError(ctx))
	}
	return michord.ErrUnavailable.Errorf("the node's answer was cut short (%w): ask again", cut)
}
