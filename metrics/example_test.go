package metrics_test

import (
	"fmt"
	"time"

	"github.com/michord/michord/metrics"
)

// A node that serves as a cache takes objects of up to 100 MiB that expire within a day. It has
// 50 MiB free.
func ExamplePolicy_Admit() {
	const mib = 1 << 20
	policy := metrics.Policy{MaxObjectSize: 100 * mib, MaxTTL: 24 * time.Hour}
	usage := metrics.Usage{Free: 50 * mib}
	for _, object := range []struct {
		key  string
		size int64
		ttl  time.Duration
	}{
		{"thumbnail", 1 * mib, time.Hour},
		{"contract", 1 * mib, 0},
		{"podcast", 80 * mib, time.Hour},
		{"film", 4000 * mib, time.Hour},
	} {
		if err := policy.Admit(usage, object.size, object.ttl); err != nil {
			fmt.Printf("%s: the node %v\n", object.key, err)
		} else {
			fmt.Printf("%s: admitted\n", object.key)
		}
	}
	// Output:
	// thumbnail: admitted
	// contract: the node takes only objects with a time to live of at most 24h0m0s
	// podcast: the node has only 50 MiB free
	// film: the node takes no object over 100 MiB
}

// Two nodes have each served 300 MB in the last minute. The one on the slower link is the busier.
func ExampleReport_Load() {
	for _, megabits := range []int64{100, 1000} {
		report := metrics.Report{Served: 300e6, Profile: metrics.Profile{Bandwidth: megabits * 1e6 / 8}}
		fmt.Printf("%d Mbit/s: %.0f%%\n", megabits, 100*report.Load())
	}
	// Output:
	// 100 Mbit/s: 40%
	// 1000 Mbit/s: 4%
}

func ExampleProfile_Check() {
	fmt.Println(metrics.Profile{Zone: "oslo", Tags: map[string]string{"disk": "ssd"}}.Check())
	fmt.Println(metrics.Profile{Zone: "oslo,bergen"}.Check())
	// Output:
	// <nil>
	// the zone "oslo,bergen" has a "," or an "="
}
