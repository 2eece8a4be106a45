package gateway

import (
	"cmp"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/node"
	"github.com/michord/michord/placelab"
)

// route maps a method and a path to a handler. The subject is the variable part of the path:
// all that follows a path which ends in a slash, or the one segment at a star.
//
// http.ServeMux is not used because it cleans paths, and "a//b" is not the key "a/b".
type route struct {
	method string // GET stands for HEAD too
	path   string
	params []string
	serve  func(*exchange) error
}

func (r route) match(path string) (subject string, ok bool) {
	before, after, starred := strings.Cut(r.path, "*")
	subject, ok = strings.CutPrefix(path, before)
	if !ok || !starred {
		return subject, ok && (subject == "" || strings.HasSuffix(before, "/"))
	}
	subject, ok = strings.CutSuffix(subject, after)
	return subject, ok && !strings.Contains(subject, "/")
}

var routes = []route{
	{http.MethodGet, api.ObjectPath, []string{"stale"}, getObject},
	{http.MethodPut, api.ObjectPath, []string{"prefer", "where", "copies", "ttl"}, putObject},
	{http.MethodDelete, api.ObjectPath, nil, deleteObject},
	{http.MethodGet, api.ListPath, []string{"prefix", "after", "limit"}, listObjects},
	{http.MethodGet, api.PointerPath, []string{"stale", "explain"}, getPointer},
	{http.MethodGet, api.RefPath, nil, getRef},
	{http.MethodGet, api.RulesPath, nil, withRules(listRules)},
	{http.MethodPut, api.RulePath, []string{"prefer", "where", "copies", "ttl", "mirror"}, withRules(setRule)},
	{http.MethodDelete, api.RulePath, nil, withRules(deleteRule)},
	{http.MethodGet, api.WatchPath, []string{"key", "prefix", "since"}, watchKeys},
	{http.MethodGet, api.RingPath, nil, getRing},
	{http.MethodGet, api.WindowPath, []string{"node"}, getWindow},
	{http.MethodGet, api.RoutePath, nil, getRoute},
	{http.MethodPost, api.LeavePath, nil, leave},
	{http.MethodPost, api.ForgetPath, nil, forget},
	{http.MethodGet, api.IndexesPath, nil, listIndexes},
	{http.MethodGet, api.IndexPath, nil, describeIndex},
	{http.MethodPut, api.IndexPath, nil, createIndex},
	{http.MethodDelete, api.IndexPath, nil, dropIndex},
	{http.MethodGet, api.IndexStatPath, nil, statIndex},
	{http.MethodPost, api.IndexAddPath, nil, addItems},
	{http.MethodPost, api.IndexRemovePath, nil, removeItems},
	{http.MethodGet, api.IndexQueryPath, indexQueryParams, queryIndex},
	{http.MethodGet, api.IndexLeavesPath, []string{"box"}, listLeaves},
	{http.MethodPost, api.IndexRepairPath, nil, repairIndex},
	{http.MethodPost, api.ReadingsPath, nil, withLab(importReadings)},
	{http.MethodGet, api.RegionPath, []string{"box"}, withLab(fetchRegion)},
	{http.MethodPost, api.LocatePath, nil, withLab(locate)},
	{http.MethodPost, api.GeolocatePath, nil, withLab(geolocate)},
	{http.MethodPost, api.GeosubmitPath, nil, withLab(geosubmit)},
	{http.MethodPost, api.OldSubmitPath, nil, withLab(oldSubmit)},
	{http.MethodGet, api.ReadyPath, nil, getReady},
	{http.MethodGet, api.MetricsPath, nil, getMetrics},
}

// handler serves the API. Its fields are safe for concurrent use, and only node and lab change
// after Listen.
type handler struct {
	conns        *connLimiter
	access       accessControl
	stallTimeout time.Duration
	log          *slog.Logger
	shedder      *loadShedder
	watches      *watchLimiter
	metrics      *httpMetrics
	node         atomic.Pointer[attachedNode]
	lab          atomic.Pointer[placelab.Service]

	indexes indexCache
}

type attachedNode struct {
	Node
	idHeader []string // as a header's value
}

func (h *handler) stats() (node.Stats, bool) {
	if n := h.node.Load(); n != nil {
		return n.Stats(), true
	}
	return node.Stats{}, false
}

// commonHeaders are set on every response. Bodies are untrusted, and errors quote untrusted
// text, so neither may run in this origin or be embedded in another.
var commonHeaders = http.Header{
	api.VersionHeader:              {api.Version},
	"Content-Security-Policy":      {"sandbox; default-src 'none'"},
	"X-Content-Type-Options":       {"nosniff"},
	"Cross-Origin-Resource-Policy": {"same-origin"},
	"Cache-Control":                {"no-cache"},
}

// exchange is one request and its response.
type exchange struct {
	w         http.ResponseWriter
	r         *http.Request
	deadlines stallGuard
	log       *slog.Logger
	node      Node
	route     route
	shedder   *loadShedder
	watches   *watchLimiter
	metrics   *httpMetrics
	lab       *placelab.Service // or nil
	indexes   indexCache
	subject   string // the key, the ref or the index's name
	query     query
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	maps.Copy(header, commonHeaders)

	x := &exchange{w: w, r: r, log: h.log, deadlines: stallGuard{http.NewResponseController(w), h.stallTimeout}}
	x.route, x.metrics, x.shedder, x.watches, x.indexes = noRoute, h.metrics, h.shedder, h.watches, h.indexes
	began, result := time.Now(), resultAborted
	defer func() { h.metrics.observe(x.route, result, time.Since(began)) }()
	if r.ContentLength != 0 {
		// net/http itself reads a body that its handler leaves unread.
		x.deadlines.expectRead()
	}
	if err := h.serve(x); err != nil {
		if r.ContentLength > maxPostBytes || r.ContentLength < 0 {
			// Otherwise the error would not be sent until the rest of the body had been read.
			header.Set("Connection", "close")
		}
		result = string(x.fail(err))
	} else {
		result = resultOK
	}
	x.deadlines.expectWrite()
}

func (h *handler) serve(x *exchange) error {
	misrouted := x.findRoute()
	if err := h.conns.beginRequest(x.w, x.r); err != nil {
		return err
	}
	if err := h.access.checkOrigin(x.r); err != nil || x.serveConsole() {
		return err
	}
	err := cmp.Or(h.access.checkToken(x.r), misrouted)
	if err != nil {
		return err
	}
	if x.query, err = parseQuery(x.r.URL.RawQuery, x.route.params); err != nil && !isGeo(x.route.path) {
		return err
	}
	if n := h.node.Load(); n != nil {
		x.w.Header()[api.NodeIDHeader] = n.idHeader
		x.node, x.lab = n.Node, h.lab.Load()
	} else if x.route.path != api.MetricsPath {
		return michord.ErrUnavailable.Errorf("the node is still starting or joining its ring: try again")
	}
	return x.route.serve(x)
}

// findRoute sets the route and the subject.
func (x *exchange) findRoute() error {
	path := x.r.URL.Path
	var allowed []string
	for _, route := range routes {
		subject, ok := route.match(path)
		if !ok {
			continue
		}
		allowed = append(allowed, route.method)
		if route.method == http.MethodGet {
			allowed = append(allowed, http.MethodHead)
		}
		if slices.Contains(allowed, x.r.Method) {
			x.route, x.subject = route, subject
			return nil
		}
	}
	if allowed == nil {
		// The error's code distinguishes this 404 from that of a missing object.
		return withStatus(http.StatusNotFound,
			michord.ErrInvalid.Errorf("there is no route %.100q: objects are under %s", path, api.ObjectPath))
	}
	allow := strings.Join(allowed, ", ")
	x.w.Header().Set("Allow", allow)
	return withStatus(http.StatusMethodNotAllowed,
		michord.ErrInvalid.Errorf("%.100q does not take %.20s: use %s", path, x.r.Method, allow))
}
