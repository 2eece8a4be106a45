package gateway

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/michord/michord/node"
)

// nodeMetric is one number of node.Stats, as a metric.
type nodeMetric struct {
	name, help string
	kind       prometheus.ValueType
	value      float64
}

func gauge[N int | int64](name, help string, value N) nodeMetric {
	return nodeMetric{name, help, prometheus.GaugeValue, float64(value)}
}

func counter(name, help string, value uint64) nodeMetric {
	return nodeMetric{name, help, prometheus.CounterValue, float64(value)}
}

func nodeMetricsOf(s node.Stats) []nodeMetric {
	full := 0
	if s.DiskFull {
		full = 1
	}
	return []nodeMetric{
		gauge("michord_nodes_alive", "Members that this node takes for alive, itself too.", s.Nodes),
		gauge("michord_nodes_lost", "Members that do not answer, and have not been forgotten.", s.LostNodes),

		gauge("michord_arcs", "Arcs of which this node is a member.", s.Arcs),
		gauge("michord_arcs_led", "Arcs that this node leads.", s.LedArcs),
		gauge("michord_arcs_without_leader", "Arcs of which this node is a member, and knows no leader.", s.LeaderlessArcs),

		gauge("michord_objects_short_of_copies", "Objects in the arcs led here with fewer holders that answer than were asked for.", s.ShortObjects),
		gauge("michord_objects_unreadable", "Objects in the arcs led here of which no holder that answers has a copy.", s.UnreadableObjects),
		counter("michord_repair_copies_total", "Copies made to repair objects in the arcs led here.", s.RepairCopies),
		counter("michord_repair_bytes_total", "The size of those copies.", s.RepairBytes),
		counter("michord_repair_failures_total", "Repairs that failed, and are tried again.", s.RepairFailures),

		gauge("michord_bodies", "Bodies that this node holds.", s.Bodies),
		gauge("michord_bodies_damaged", "Bodies here that failed a checksum, and await repair.", s.DamagedBodies),
		counter("michord_body_reads_total", "Reads of the bodies here that were served.", s.BodyReads),
		gauge("michord_disk_body_bytes", "The size of the bodies here.", s.BodyBytes),
		gauge("michord_disk_database_bytes", "The size of the files with pointers, logs and small bodies.", s.DatabaseBytes),
		gauge("michord_disk_free_bytes", "What the storage policy and the disk leave for more bodies.", s.FreeBytes),
		gauge("michord_disk_full", "1 if there is no room even for pointers.", full),

		gauge("michord_read_leases", "Arcs with which this node has a read lease.", s.ReadLeases),
		gauge("michord_grants", "Single keys that this node may answer for under those leases.", s.Grants),
		counter("michord_leased_reads_total", "Reads of pointers that were answered under a read lease.", s.LeasedReads),
		gauge("michord_cache_bytes", "The memory that the cache of bodies takes.", s.CacheBytes),
		counter("michord_cache_hits_total", "Reads of bodies that the cache served.", s.CacheHits),
		gauge("michord_watches", "Watches that run at this node.", s.Watches),
	}
}

var (
	hopsDesc   = prometheus.NewDesc("michord_lookup_hops", "Other nodes called to get an arc's answer: 0 where it is led here.", nil, nil)
	hopsBounds = []int{0, 1, 2, 3, 4, 6, 8, 12, 16}
)

// nodeCollector reads the node's figures once for each scrape.
type nodeCollector func() (node.Stats, bool)

func (nodeCollector) Describe(out chan<- *prometheus.Desc) {
	for _, f := range nodeMetricsOf(node.Stats{}) {
		out <- f.desc()
	}
	out <- hopsDesc
}

func (stats nodeCollector) Collect(out chan<- prometheus.Metric) {
	s, attached := stats()
	if !attached {
		return
	}
	for _, f := range nodeMetricsOf(s) {
		out <- prometheus.MustNewConstMetric(f.desc(), f.kind, f.value)
	}
	out <- hopsHistogram(s.LookupHops)
}

func (f nodeMetric) desc() *prometheus.Desc { return prometheus.NewDesc(f.name, f.help, nil, nil) }

func hopsHistogram(byHops []uint64) prometheus.Metric {
	var count, sum uint64
	upTo := map[float64]uint64{}
	for hops, n := range byHops {
		count, sum = count+n, sum+uint64(hops)*n
		for _, bound := range hopsBounds {
			if hops <= bound {
				upTo[float64(bound)] += n
			}
		}
	}
	return prometheus.MustNewConstHistogram(hopsDesc, count, float64(sum), upTo)
}
