package gateway_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
)

func TestLeaveAnswersWithALineForEachReport(t *testing.T) {
	nodes := testring.Start(t, 2)
	leaver, heir := serve(t, nodes[0], gateway.Config{}), serve(t, nodes[1], gateway.Config{})
	leaver.call("PUT /v1/objects/k?prefer=self&copies=1", "handed over").want(201)

	lines := strings.Split(strings.TrimSpace(leaver.call("POST /v1/leave", "").want(200, "Content-Type: application/x-ndjson").body), "\n")
	if last := lines[len(lines)-1]; last != `{"arcs":0,"objects":0,"bytes":0,"stuck":[],"left":true}` || !strings.Contains(lines[0], `"left":false`) {
		t.Errorf("the reports are %q", lines)
	}
	if err := nodes[0].Close(); err != nil {
		t.Fatal(err)
	}
	heir.call("GET /v1/objects/k", "").want(200).wantBody("handed over")
}

func TestBadMembershipRequestsChangeNothing(t *testing.T) {
	s := serveOneNode(t)
	s.call("POST /v1/leave", "").wantError(412, michord.ErrCondition, "no other node")
	s.call("POST /v1/leave", `{"nodes": ["n2"]}`).wantError(400, michord.ErrInvalid, "no body")
	for _, path := range []string{api.LeavePath, api.ForgetPath} {
		s.call("GET "+path, "").want(405, "Allow: POST")
		s.call("POST "+path+"?dry_run=true", "").wantError(400, michord.ErrInvalid, "dry_run")
		s.call("POST "+path, "", "Content-Type: text/plain").wantError(415, michord.ErrInvalid, "application/json")
		s.call("POST "+path, "", "Origin: http://elsewhere.example").want(403)
	}
	for body, says := range map[string]string{
		``:                                   "not of the form",
		`{"nodes": "n2"}`:                    "not of the form",
		`{"nodes": ["n2"], "dryrun": true}`:  "dryrun",
		`{"nodes": ["n2"]} {}`:               "more follows",
		`{"damaged": false}`:                 "0 nodes",
		`{"nodes": ["n1"], "damaged": true}`: "not both",
		`{"nodes": []}`:                      "0 nodes",
		`{"nodes": ["n2"` + strings.Repeat(`, "n2"`, api.MaxForgetNodes) + `]}`: "1001 nodes",
	} {
		s.call("POST /v1/forget", body).wantError(400, michord.ErrInvalid, says)
	}
	s.call("POST /v1/forget", `{"nodes": ["n1"]}`, "Content-Type: application/json; charset=utf-8").wantError(412, michord.ErrCondition, "alive")
	s.call("POST /v1/forget", `{"damaged": true}`).want(200).wantBody(`{"nodes":[],"losses":[]}` + "\n")
	if ring := decode[michord.Status](s.call("GET /v1/ring", "")); !ring.Healthy || ring.Nodes[0].Leaving {
		t.Errorf("the ring is now %+v", ring)
	}
}

// failsMidwayNode is a node that fails in the midst of a leave or a forget.
type failsMidwayNode struct{ stubNode }

func (failsMidwayNode) Leave(_ context.Context, progress func(michord.Drain)) error {
	progress(michord.Drain{Arcs: 2})
	return errors.New("the disk failed")
}

func (failsMidwayNode) Forget(context.Context, []string, michord.ForgetOptions) (michord.Forgotten, error) {
	return michord.Forgotten{Losses: []string{"one arc was rebuilt"}}, michord.ErrUncertain.Errorf("out of time")
}

func TestAFailureHalfwayIsTold(t *testing.T) {
	s := serve(t, failsMidwayNode{}, gateway.Config{})
	s.call("POST /v1/leave", "").want(200).wantBody(`{"arcs":2,"objects":0,"bytes":0,"stuck":[],"left":false}` + "\n" +
		`{"error":{"code":"uncertain","message":"the disk failed"}}` + "\n")
	s.call("POST /v1/forget", `{"nodes": ["n2"]}`).wantError(504, michord.ErrUncertain, "out of time; so far, one arc was rebuilt")
}
