package placer_test

import (
	"fmt"
	"log"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/placer"
)

// A blend weighs the price twice as much as the distance, among the nodes that have an SSD.
func ExampleRanker() {
	ranker, err := placer.NewRanker("min:price=2,near=1", "disk=ssd", nil)
	if err != nil {
		log.Fatal(err)
	}
	ssd := map[string]string{"disk": "ssd"}
	ranked, err := ranker.Rank([]michord.Candidate{
		{Name: "paris", Tags: ssd, RTT: 10 * time.Millisecond, Metrics: map[string]float64{"price": 9}},
		{Name: "oslo", Tags: ssd, RTT: 30 * time.Millisecond, Metrics: map[string]float64{"price": 5}},
		{Name: "lima", Tags: ssd, RTT: 210 * time.Millisecond, Metrics: map[string]float64{"price": 4}},
		{Name: "rome", RTT: 20 * time.Millisecond, Metrics: map[string]float64{"price": 1}},
	}, placer.RankOptions{})
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range ranked {
		fmt.Printf("%.2f %s %s\n", *r.Score, r.Name, r.Reason)
	}
	// Output:
	// 1.00 oslo has price 5, 30 ms from the publisher
	// 0.67 lima has price 4, 210 ms from the publisher
	// 0.00 paris has price 9, 10 ms from the publisher
}

// A program can rank by its own function. The holders are spread over zones, as a put's are, so
// the second best is passed over.
func ExampleRanker_scorer() {
	scorers := map[string]michord.Scorer{
		"headroom": func(c michord.Candidate) float64 { return c.Uptime * (1 - c.Load) },
	}
	ranker, err := placer.NewRanker("func:headroom", "", scorers)
	if err != nil {
		log.Fatal(err)
	}
	ranked, err := ranker.Rank([]michord.Candidate{
		{Name: "eu-1", Zone: "eu", Uptime: 1, Load: 0.1},
		{Name: "eu-2", Zone: "eu", Uptime: 1, Load: 0.2},
		{Name: "us-1", Zone: "us", Uptime: 0.5, Load: 0},
	}, placer.RankOptions{Copies: 2})
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range ranked {
		fmt.Printf("%s %s, holder: %v\n", r.Name, r.Reason, r.Holder)
	}
	// Output:
	// eu-1 scores 0.9 by headroom, holder: true
	// eu-2 scores 0.8 by headroom, holder: false
	// us-1 scores 0.5 by headroom, holder: true
}

// NewRanker can check a preference before any put is made with it.
func ExampleNewRanker() {
	_, err := placer.NewRanker("load=2,uptime=0", "", nil)
	fmt.Println(err)
	// Output:
	// the weight of uptime is "0": give a positive number up to a billion, as in load=2,uptime=1
}
