package client

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/node"
)

func TestOneNodeIsForgottenAndAnotherLeaves(t *testing.T) {
	nodes := testring.Start(t, 3)
	heir := clientOf(t, testring.Serve(t, nodes[0], gateway.Config{}).URL())
	leaver := clientOf(t, testring.Serve(t, nodes[1], gateway.Config{}).URL())
	if _, err := leaver.Put(t.Context(), "k", strings.NewReader("kept"), michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1}); err != nil {
		t.Fatal(err)
	}
	if err := nodes[2].Close(); err != nil {
		t.Fatal(err)
	}
	// The second would name no node, had the first been more than a dry run.
	for _, opts := range []michord.ForgetOptions{{DryRun: true}, {}} {
		if got, err := heir.Forget(t.Context(), []string{"n3"}, opts); err != nil || !slices.Equal(got.Nodes, []string{"n3"}) || len(got.Losses) != 0 {
			t.Fatalf("%+v gave %+v, %v", opts, got, err)
		}
	}

	var reports []michord.Drain
	if err := leaver.Leave(t.Context(), func(d michord.Drain) { reports = append(reports, d) }); err != nil {
		t.Fatal(err)
	}
	if len(reports) < 2 || reports[0].Left || !reports[len(reports)-1].Left {
		t.Errorf("the reports are %+v", reports)
	}
	if err := nodes[1].Close(); err != nil {
		t.Fatal(err)
	}
	wantBody(t, heir, []byte("kept"))
}

func TestDamagedPointersAreGivenUp(t *testing.T) {
	const victim = "an inline body that is to be damaged"
	ctx, dir := t.Context(), t.TempDir()
	start := func() (*node.Node, *Client) {
		n, err := node.Start(ctx, node.Config{DataDir: dir, Listen: "127.0.0.1:0"})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = n.Close() })
		return n, clientOf(t, testring.Serve(t, n, gateway.Config{}).URL())
	}
	n, c := start()
	for key, body := range map[string]string{"k": "kept", "victim": victim} {
		if _, err := c.Put(ctx, key, strings.NewReader(body), michord.PutOptions{}); err != nil {
			t.Fatal(err)
		}
	}
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	testring.Damage(t, dir, victim)

	_, c = start()
	for _, dryRun := range []bool{true, false} {
		_, err := c.Get(ctx, "victim", michord.GetOptions{})
		wantError(t, err, michord.ErrUnavailable, "forget --damaged")
		if got, err := c.Forget(ctx, nil, michord.ForgetOptions{Damaged: true, DryRun: dryRun}); err != nil || len(got.Nodes) != 0 || len(got.Losses) != 1 {
			t.Fatalf("with DryRun %v, it gave %+v, %v", dryRun, got, err)
		}
	}
	_, err := c.Get(ctx, "victim", michord.GetOptions{})
	wantError(t, err, michord.ErrNotFound, "victim")
	wantBody(t, c, []byte("kept"))
}

func TestLeaveAndForgetNeverMoveOnToAnotherNode(t *testing.T) {
	bystander := server(t, func(http.ResponseWriter, *http.Request) { t.Error("another node was called") })
	c := clientOf(t, stoppedNode(), bystander)
	wantError(t, c.Leave(t.Context(), nil), michord.ErrInvalid, "only its own")
	_, err := c.Forget(t.Context(), []string{"n"}, michord.ForgetOptions{})
	wantError(t, err, michord.ErrInvalid, "one survivor")
}

func TestALeaveWithoutItsLastReportIsUncertain(t *testing.T) {
	for reports, says := range map[string]string{
		``:                        "while it was leaving",
		`{"arcs":1}` + "\n":       "while it was leaving",
		`{"arcs":1}` + "\n{\"lef": "while it was leaving",
		`{"error":{"code":"uncertain","message":"the disk failed"}}`: "the disk failed",
	} {
		c := clientOf(t, server(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set(api.VersionHeader, api.Version)
			_, _ = io.WriteString(w, reports)
		}))
		wantError(t, c.Leave(t.Context(), nil), michord.ErrUncertain, says)
	}
}

func TestOnlyARealForgetIsLeftInDoubt(t *testing.T) {
	c := clientOf(t, crashingNode(t, 1<<10))
	_, err := c.Forget(t.Context(), []string{"n"}, michord.ForgetOptions{})
	wantError(t, err, michord.ErrUncertain, "forget them again")
	_, err = c.Forget(t.Context(), []string{"n"}, michord.ForgetOptions{DryRun: true})
	wantError(t, err, michord.ErrUnavailable, "lost the connection")
}
