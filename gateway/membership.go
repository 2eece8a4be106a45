package gateway

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

// leave answers with a line for each report. The node goes on leaving whatever
// becomes of the client.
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
		begun, d.Stuck = true, listed(d.Stuck)
		sendLine(x, d)
	})
	if err == nil || !begun {
		return err
	}
	sendLine(x, api.Failure{Error: api.Problem{Code: michord.ErrUncertain, Message: err.Error()}})
	return nil
}

// sendLine leaves a failure to the request's context, which it ends.
func sendLine[D michord.Drain | api.Failure](x *exchange, doc D) {
	if json.NewEncoder(pacedWriter{x.w, x.pace}).Encode(doc) == nil {
		_ = x.pace.conn.Flush()
	}
}

func forget(x *exchange) error {
	text, err := x.readJSON()
	if err != nil {
		return err
	}
	asked, err := parseForget(text)
	if err != nil {
		return err
	}
	result, err := x.node.Forget(x.r.Context(), asked.Nodes, michord.ForgetOptions{DryRun: asked.DryRun, Damaged: asked.Damaged})
	switch {
	case err != nil && len(result.Losses) > 0:
		// A second run would not tell of the arcs that this one did rebuild.
		return fmt.Errorf("%w; so far, %s", err, strings.Join(result.Losses, "; "))
	case err != nil:
		return err
	}
	result.Nodes, result.Losses = listed(result.Nodes), listed(result.Losses)
	answer(x, http.StatusOK, result)
	return nil
}

func parseForget(text []byte) (asked api.Forget, err error) {
	if err := decodeStrictly(text, &asked); err != nil {
		return api.Forget{}, michord.ErrInvalid.Errorf(`the body is not of the form {"nodes": ["NAME"], "dry_run": false}: %.200s`, err.Error())
	}
	if len(asked.Nodes) == 0 && !asked.Damaged || len(asked.Nodes) > api.MaxForgetNodes {
		return api.Forget{}, michord.ErrInvalid.Errorf("%d nodes are named: forget 1 to %d at a time", len(asked.Nodes), api.MaxForgetNodes)
	}
	return asked, nil
}
