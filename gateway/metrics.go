package gateway

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/michord/michord/internal/env/build"
	"github.com/michord/michord/node"
)

// The results of a request, besides the codes of errors.
const (
	resultOK      = "ok"
	resultAborted = "aborted" // its answer was cut short
)

// noRoute labels the requests that match none, whose paths and methods are
// anyone's text and would make series without bound.
var noRoute = route{method: "other", path: "other"}

// meter is one Server's Prometheus metrics. It has a registry of its own, since a
// program may run several nodes.
type meter struct {
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
	page     http.Handler
}

// newMeter takes a function that reports false until there is a node.
func newMeter(stats func() (node.Stats, bool)) *meter {
	m := &meter{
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
	m.page = promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
	return m
}

func (m *meter) count(r route, result string, took time.Duration) {
	m.requests.WithLabelValues(r.method, r.path, result).Inc()
	m.seconds.WithLabelValues(r.method, r.path).Observe(took.Seconds())
}

func getMetrics(x *exchange) error {
	x.pace.expectWrite()
	x.meter.page.ServeHTTP(x.w, x.r)
	return nil
}
