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

// membershipExtraTime extends the timeout of a leave or a forget, for which the node must
// first go through all that it holds, or rebuild arcs.
const membershipExtraTime = 2 * time.Minute

// Leave makes the node hand its pointers and bodies over to the others, and returns once it
// has left the ring. Meanwhile it calls progress, unless that is nil. If ctx ends first, the
// node goes on leaving. The Client must have just one node.
func (c *Client) Leave(ctx context.Context, progress func(michord.Drain)) error {
	if len(c.nodes) > 1 {
		return michord.ErrInvalid.Errorf("it is the node that is called that leaves, and %d addresses are given: give only its own", len(c.nodes))
	}
	r := newRequest(http.MethodPost, api.LeavePath, "")
	r.uncertainAdvice, r.extraTime = "the node may be leaving: ask again to follow it", membershipExtraTime
	reports, err := c.openLines(ctx, r)
	if err != nil {
		return err
	}
	defer reports.Close()

	switch cut, err := followDrain(reports, progress); {
	case cut == nil:
		return err
	case ctx.Err() != nil:
		return michord.ErrUncertain.Errorf("%w: the node goes on leaving: ask again to follow it, or restart it to make it stay", contextError(ctx))
	default:
		return michord.ErrUncertain.Errorf("lost the node at %s while it was leaving (%w): it goes on unless it was stopped, and the ring's status tells which", c.nodes[0].url, cut)
	}
}

// followDrain passes on a leave's reports until the node has left. Its results are those of
// readLines.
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
	r.extraTime = membershipExtraTime
	if !opts.DryRun {
		r.uncertainAdvice = "the nodes may be partly forgotten: forget them again to finish"
	}
	var err error
	if r.document, err = json.Marshal(api.Forget{Nodes: names, DryRun: opts.DryRun, Damaged: opts.Damaged}); err != nil {
		return michord.Forgotten{}, err
	}
	r.header.Set("Content-Type", "application/json")
	return fetch[michord.Forgotten](ctx, c, r)
}
