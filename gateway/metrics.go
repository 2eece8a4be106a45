package gateway

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/env/build"
	"github.com/michord/michord/node"
)

// The results of a request, besides the codes of errors.
const (
	resultOK      = "ok"
	resultAborted = "aborted" // its answer was cut short
)

// noRoute labels the requests that match no route. Their paths and methods are chosen by the
// client, and as labels would create any number of time series.
var noRoute = route{method: "other", path: "other"}

// httpMetrics holds one Server's Prometheus metrics. It has a registry of its own, since a
// program may run several nodes.
type httpMetrics struct {
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
	registry *prometheus.Registry
	page     http.Handler
}

// newHTTPMetrics registers all of a Server's metrics. stats returns the node's figures, or
// false until a node is attached.
func newHTTPMetrics(stats func() (node.Stats, bool)) *httpMetrics {
	m := &httpMetrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "michord_http_requests_total",
			Help: `Requests that have ended. The result is "ok", "aborted" or the error's code.`,
		}, []string{"method", "route", "result"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "michord_http_request_duration_seconds",
			Help:    "Time from a request's headers to the end of its answer.",
			Buckets: []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 120},
		}, []string{"method", "route"}),
	}
	info := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "michord_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": build.Version()},
	})
	info.Set(1)
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.requests, m.seconds, info, nodeCollector(stats),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.registry = registry
	m.page = promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
	return m
}

func (m *httpMetrics) observe(r route, result string, took time.Duration) {
	m.requests.WithLabelValues(r.method, r.path, result).Inc()
	if r.path != api.WatchPath { // A watch lasts for as long as its client likes.
		m.seconds.WithLabelValues(r.method, r.path).Observe(took.Seconds())
	}
}

func getMetrics(x *exchange) error {
	x.deadlines.expectWrite()
	x.metrics.page.ServeHTTP(x.w, x.r)
	return nil
}
