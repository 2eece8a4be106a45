package client

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

// surveyTime is how much longer than usual a node may take to answer where it
// must first go through all that it holds, or rebuild arcs.
const surveyTime = 2 * time.Minute

// Leave has the node hand all that it keeps to the others, and returns once it
// has left the ring. It calls progress, unless that is nil, as it goes. If ctx
// ends first the node goes on leaving. The Client must have just one node.
func (c *Client) Leave(ctx context.Context, progress func(michord.Drain)) error {
	if len(c.nodes) > 1 {
		return michord.ErrInvalid.Errorf("it is the node that is called that leaves, and %d addresses are given: give only its own", len(c.nodes))
	}
	r := newRequest(http.MethodPost, api.LeavePath, "")
	r.doubt, r.extraTime = "the node may be leaving: ask again to follow it", surveyTime
	reports, err := c.openLines(ctx, r)
	if err != nil {
		return err
	}
	defer reports.Close()

	switch cut, err := followDrain(reports, progress); {
	case cut == nil:
		return err
	case ctx.Err() != nil:
		return michord.ErrUncertain.Errorf("%w: the node goes on leaving: ask again to follow it, or restart it to make it stay", whyEnded(ctx))
	default:
		return michord.ErrUncertain.Errorf("lost the node at %s while it was leaving (%w): it goes on unless it was stopped, and the ring's status tells which", c.nodes[0].url, cut)
	}
}

// followDrain is readLines, until the node has left.
func followDrain(reports io.Reader, progress func(michord.Drain)) (cut, err error) {
	return readLines(reports, func(line drainLine) (bool, error) {
		if progress != nil {
			progress(line.Drain)
		}
		return line.Left, nil
	})
}

type drainLine struct {
	michord.Drain
	api.Failure
}

// Forget removes nodes that will never return, by name or by the start of their
// identifiers, and says what may be lost with them. The Client must have just
// one node: which nodes count as dead depends on who is asked.
func (c *Client) Forget(ctx context.Context, names []string, opts michord.ForgetOptions) (michord.Forgotten, error) {
	if len(c.nodes) > 1 {
		return michord.Forgotten{}, michord.ErrInvalid.Errorf("it is the node that is called that judges which are dead, and %d addresses are given: give only that of one survivor", len(c.nodes))
	}
	r := newRequest(http.MethodPost, api.ForgetPath, "")
	if r.extraTime = surveyTime; !opts.DryRun {
		r.doubt = "the nodes may be partly forgotten: forget them again to finish"
	}
	var err error
	if r.document, err = json.Marshal(api.Forget{Nodes: names, DryRun: opts.DryRun, Damaged: opts.Damaged}); err != nil {
		return michord.Forgotten{}, err
	}
	r.header.Set("Content-Type", "application/json")
	return fetch[michord.Forgotten](ctx, c, r)
}
