package gateway

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

// leave responds with a line for each progress report. The node goes on leaving even if the
// client disconnects.
func leave(x *exchange) error {
	if err := checkNotForm(x.r.Header); err != nil {
		return err
	}
	if x.r.ContentLength != 0 {
		return michord.ErrInvalid.Errorf("%s takes no body: it is the node that is called that leaves", api.LeavePath)
	}
	begun := false
	err := x.node.Leave(x.r.Context(), func(d michord.Drain) {
		x.w.Header().Set("Content-Type", "application/x-ndjson")
		begun, d.Stuck = true, nonNil(d.Stuck)
		sendLine(x, d)
	})
	if err == nil || !begun {
		return err
	}
	sendLine(x, api.Failure{Error: api.Problem{Code: michord.ErrUncertain, Message: err.Error()}})
	return nil
}

// sendLine writes and flushes one line. It ignores a failure, which also ends the request's
// context.
func sendLine[D michord.Drain | api.Failure](x *exchange, doc D) {
	if json.NewEncoder(deadlineWriter{x.w, x.deadlines}).Encode(doc) == nil {
		_ = x.deadlines.conn.Flush()
	}
}

func forget(x *exchange) error {
	text, err := x.readJSON()
	if err != nil {
		return err
	}
	requested, err := parseForget(text)
	if err != nil {
		return err
	}
	result, err := x.node.Forget(x.r.Context(), requested.Nodes, michord.ForgetOptions{DryRun: requested.DryRun, Damaged: requested.Damaged})
	switch {
	case err != nil && len(result.Losses) > 0:
		// Report the losses now, since a second run would not mention the arcs that this one has
		// rebuilt.
		return fmt.Errorf("%w; so far, %s", err, strings.Join(result.Losses, "; "))
	case err != nil:
		return err
	}
	result.Nodes, result.Losses = nonNil(result.Nodes), nonNil(result.Losses)
	writeJSON(x, http.StatusOK, result)
	return nil
}

func parseForget(text []byte) (requested api.Forget, err error) {
	if err := decodeStrictly(text, &requested); err != nil {
		return api.Forget{}, michord.ErrInvalid.Errorf(`the body is not of the form {"nodes": ["NAME"], "dry_run": false}: %.200s`, err.Error())
	}
	if len(requested.Nodes) == 0 && !requested.Damaged || len(requested.Nodes) > api.MaxForgetNodes {
		return api.Forget{}, michord.ErrInvalid.Errorf("%d nodes are named: forget 1 to %d at a time", len(requested.Nodes), api.MaxForgetNodes)
	}
	return requested, nil
}
