package topology

import (
	"math/rand/v2"
	"strconv"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

// The model of the generated world.
const (
	fibreKmPerMilli = 200 // two thirds of the speed of light
	// Cables are not great circles. Each pair's route is longer by a factor
	// spread evenly between these two, which put the mean RTT near 150 ms.
	minInflation, maxInflation = 1.5, 2.0
	// A node's own link adds the least, and an exponential tail, to its RTTs.
	minAccessMillis, tailAccessMillis = 0.5, 3.0
	// Further nodes in a city are scattered this far north, south, east or west.
	suburbDegrees = 0.4
)

// World generates n nodes in and around real cities, with a mean RTT of about
// 150 ms. Its matrix is symmetric, and takes 4n² bytes. Names are those of the
// cities, such as "frankfurt" and then "frankfurt-2". Up to 50 nodes are all in
// different cities, and the first eight are on four continents.
//
// The same seed gives the same world, and a larger one begins with the smaller.
// World panics if n is negative.
func World(n int, seed uint64) *Matrix {
	rng := rand.New(rand.NewPCG(seed, 0))
	m := newMatrix(make([]nodeInfo, n), Milliseconds)
	counts := nodeCounts{inZone: map[string]int{}, inCity: map[string]int{}}
	access := make([]float64, n)
	for i := range n {
		m.nodes[i] = counts.add(rng)
		access[i] = minAccessMillis + tailAccessMillis*rng.ExpFloat64()
		for j := range i {
			inflation := minInflation + (maxInflation-minInflation)*rng.Float64()
			route := inflation * greatCircleKm(m.nodes[i].location, m.nodes[j].location)
			micros := wholeMicros(1000 * (2*route/fibreKmPerMilli + access[i] + access[j]))
			m.row(i)[j], m.row(j)[i] = micros, micros
		}
	}
	return m
}

// nodeCounts counts the nodes of a world that have been placed so far, by continent and by
// city.
type nodeCounts struct {
	inZone, inCity map[string]int
}

// add places one more node.
func (n nodeCounts) add(rng *rand.Rand) nodeInfo {
	region := n.nextContinent()
	c := n.nextCity(region, rng)
	n.inZone[region.zone]++
	n.inCity[c.name]++
	node := nodeInfo{name: c.name, zone: region.zone, location: michord.Location{Lat: c.lat, Lon: c.lon}}
	if nth := n.inCity[c.name]; nth > 1 {
		node.name += "-" + strconv.Itoa(nth)
		node.location.Lat += suburbDegrees * (2*rng.Float64() - 1)
		node.location.Lon += suburbDegrees * (2*rng.Float64() - 1)
	}
	return node
}

// nextContinent apportions nodes to continents by the Sainte-Laguë method. A random choice
// could put all of a small ring on one continent, or each node on its own.
func (n nodeCounts) nextContinent() continent {
	claim := func(c continent) float64 { return c.share / float64(2*n.inZone[c.zone]+1) }
	best := continents[0]
	for _, c := range continents[1:] {
		if claim(c) > claim(best) {
			best = c
		}
	}
	return best
}

// nextCity draws a city by weight. While the continent has cities without a node, it draws
// among those.
func (n nodeCounts) nextCity(region continent, rng *rand.Rand) city {
	var chosen city
	total := 0.0
	for _, c := range region.cities {
		if n.inCity[c.name] > 0 && n.inZone[region.zone] < len(region.cities) {
			continue
		}
		if total += c.weight; rng.Float64()*total < c.weight {
			chosen = c
		}
	}
	return chosen
}

func greatCircleKm(a, b michord.Location) float64 { return sphere.Metres(a, b) / 1000 }
