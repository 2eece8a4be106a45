package main

// side is a system that is measured.
type side string

const (
	michordSide side = "michord"
	etcdSide    side = "etcd"
	kadSide     side = "kad"
	quicSide    side = "quic"
)

// task is what a side is asked to do.
type task string

const (
	puts       task = "put"
	gets       task = "get"
	loneGets   task = "get_p50"
	placedPuts task = "placed_put"
	bulkGet    task = "bulk"
)

// sessions are the tasks that share one start of a side. Only reads do, since
// they leave it as they found it.
var sessions = [][]task{{puts}, {gets, loneGets}, {placedPuts}, {bulkGet}}

func (t task) unit() string {
	switch t {
	case gets:
		return "gets/s"
	case loneGets:
		return "µs"
	case bulkGet:
		return "MB/s"
	}
	return "puts/s"
}

// ratio is michord's figure for a task over a peer's.
type ratio struct {
	name string
	task task
	peer side
}

var ratios = []ratio{
	{"put_vs_etcd", puts, etcdSide},
	{"get_vs_etcd", gets, etcdSide},
	{"get_p50_vs_etcd", loneGets, etcdSide},
	{"get_vs_kad", gets, kadSide},
	{"placed_put_vs_etcd", placedPuts, etcdSide},
	{"bulk_vs_quic", bulkGet, quicSide},
}
