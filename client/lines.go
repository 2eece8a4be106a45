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

// openLines returns the body of an answer in JSON Lines, which the caller closes.
func (c *Client) openLines(ctx context.Context, r *request) (body io.ReadCloser, err error) {
	err = c.do(ctx, r, func(resp *http.Response) error { body = resp.Body; return nil })
	return body, err
}

// answerLine is a line of such an answer, any of which may be the node's error.
type answerLine interface{ Err() error }

// readLines returns the node's error or that of each. Only a line for which each
// reports last ends an answer, since a proxy may neatly finish one that the node
// cut off. Without that line, cut says why.
func readLines[L answerLine](body io.Reader, each func(L) (last bool, err error)) (cut, err error) {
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
			lines.Scan() // reading to the end saves the connection
			return nil, nil
		}
	}
	return cmp.Or(lines.Err(), io.ErrUnexpectedEOF), nil
}

// cutShort is the error of a read whose answer ended early.
func cutShort(ctx context.Context, cut error) error {
	if ctx.Err() != nil {
		return michord.ErrUnavailable.Errorf("gave up on the node's answer: %w", whyEnded(ctx))
	}
	return michord.ErrUnavailable.Errorf("the node's answer was cut short (%w): ask again", cut)
}
