package gateway_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
)

func (r reply) wantLines(lines ...string) reply {
	r.server.Helper()
	for _, line := range lines {
		if !strings.Contains(r.body, "\n"+line+"\n") {
			r.server.Errorf("%s has no line %s", r.request, line)
		}
	}
	return r
}

func TestMetricsCountRequestsAndDescribeTheNode(t *testing.T) {
	s := serveOneNode(t)
	s.call("PUT /v1/objects/private?prefer=self", "12345").want(201)
	s.call("GET /v1/objects/private", "").want(200)
	s.call("GET /v1/objects/private-too", "").want(404)
	s.call("BREW /private", "").want(404)
	s.call("GET /", "").want(200)

	page := s.call("GET /metrics", "").want(200).wantLines(
		`michord_http_requests_total{method="PUT",result="ok",route="/v1/objects/"} 1`,
		`michord_http_requests_total{method="GET",result="ok",route="/v1/objects/"} 1`,
		`michord_http_requests_total{method="GET",result="not_found",route="/v1/objects/"} 1`,
		`michord_http_requests_total{method="other",result="invalid",route="other"} 1`,
		`michord_http_requests_total{method="GET",result="ok",route="/"} 1`,
		`michord_http_request_duration_seconds_count{method="GET",route="/v1/objects/"} 2`,
		"michord_nodes_alive 1", "michord_arcs 1", "michord_arcs_led 1", "michord_arcs_without_leader 0",
		"michord_bodies 1", "michord_disk_body_bytes 5", "michord_body_reads_total 1", "michord_lookup_hops_sum 0",
	).body
	for _, unwanted := range []string{"private", "BREW", "michord_lookup_hops_count 0\n", "michord_disk_database_bytes 0\n"} {
		if strings.Contains(page, unwanted) {
			t.Errorf("the metrics have %q", unwanted)
		}
	}
	if problems, err := promlint.New(strings.NewReader(page)).Lint(); err != nil || problems != nil {
		t.Errorf("the metrics break Prometheus's conventions: %v, %v", problems, err)
	}

	manual, err := os.ReadFile("../docs/operating.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range regexp.MustCompile(`# TYPE (michord_\w+)`).FindAllStringSubmatch(page, -1) {
		if !strings.Contains(string(manual), "`"+name[1]+"`") {
			t.Errorf("the manual leaves out %s", name[1])
		}
	}
	for _, name := range regexp.MustCompile(`michord_[a-z_]+`).FindAllString(string(manual), -1) {
		if !strings.Contains(page, "\n"+name) {
			t.Errorf("the manual has %s, which is not served", name)
		}
	}
}

func TestTheConsoleAndTheMetricsAreServedWhileTheNodeJoins(t *testing.T) {
	s := serve(t, nil, gateway.Config{Token: "sesame"})
	s.call("GET /", "").want(200, "Content-Type: text/html; charset=utf-8")
	s.call("GET /", "", "Host: elsewhere.example").wantError(403, michord.ErrUnauthorized, "loopback")
	s.call("GET /console/../v1/ring", "").want(401)
	s.call("GET /metrics", "").want(401)
	s.call("GET /metrics", "", "Authorization: Bearer sesame").want(200).wantLines(
		`michord_http_requests_total{method="GET",result="unauthorized",route="/metrics"} 1`)
}

func TestFingersAndRoutes(t *testing.T) {
	s := serve(t, testring.Start(t, 2)[0], gateway.Config{})
	for query, want := range map[string]string{"": "n2", "?node=n2": "n1"} {
		if w := decode[michord.Window](s.call("GET /v1/fingers"+query, "").want(200)); len(w.Fingers) != 1 || w.Fingers[0].Name != want {
			t.Errorf("%q gave %+v, want the one finger %s", query, w, want)
		}
	}
	s.call("GET /v1/fingers?node=n3", "").wantError(404, michord.ErrNotFound, "n3")

	route := decode[michord.Route](s.call("GET /v1/routes/a%2F%2Fb", "").want(200))
	put := decode[michord.Pointer](s.call("PUT /v1/objects/a//b", "").want(201))
	if route.Key != "a//b" || route.Path[0] != "n1" || route.Path[len(route.Path)-1] != put.Successor {
		t.Errorf("the route is %+v, and the successor %s", route, put.Successor)
	}
	s.call("GET /v1/routes/", "").wantError(400, michord.ErrInvalid, "empty")
}
