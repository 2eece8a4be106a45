package main

// system is michord, or one of the peers that it is compared with.
type system string

const (
	michordSystem system = "michord"
	etcdSystem    system = "etcd"
	kadSystem     system = "kad"
	quicSystem    system = "quic"
)

// task is what a system is asked to do.
type task string

const (
	puts           task = "put"
	gets           task = "get"
	sequentialGets task = "get_p50"
	placedPuts     task = "placed_put"
	bulkGet        task = "bulk"
)

// taskGroups lists the tasks that share one start of a system. Only reads do, since they leave
// its data unchanged.
var taskGroups = [][]task{{puts}, {gets, sequentialGets}, {placedPuts}, {bulkGet}}

func (t task) unit() string {
	switch t {
	case gets:
		return "gets/s"
	case sequentialGets:
		return "µs"
	case bulkGet:
		return "MB/s"
	}
	return "puts/s"
}

// ratio is michord's result for a task, divided by a peer's.
type ratio struct {
	name string
	task task
	peer system
}

var ratios = []ratio{
	{"put_vs_etcd", puts, etcdSystem},
	{"get_vs_etcd", gets, etcdSystem},
	{"get_p50_vs_etcd", sequentialGets, etcdSystem},
	{"get_vs_kad", gets, kadSystem},
	{"placed_put_vs_etcd", placedPuts, etcdSystem},
	{"bulk_vs_quic", bulkGet, quicSystem},
}
