package placelab

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/michord/michord"
)

// plane turns metres east and north of a place into a location, anywhere on Earth.
type plane michord.Location

func (p plane) at(east, north float64) michord.Location {
	origin := pointAt(michord.Location(p))
	eastward, northward := origin.axes()
	return origin.plus(eastward.times(east)).plus(northward.times(north)).location()
}

// planes are where arithmetic on degrees goes wrong, after one place where it does not.
var planes = []plane{{Lat: 47.66, Lon: -122.31}, {Lat: 0, Lon: 0}, {Lat: -16.8, Lon: 180}, {Lat: 90, Lon: 0}, {Lat: -89.9995, Lon: -180}}

func nthNetwork(n int) ID { return ID(fmt.Sprintf("wifi:%012x", n+1)) }
func nthCell(n int) ID    { return ID(fmt.Sprintf("cell:262-2-801-%d", n+1)) }

// A town is a square grid of streets.
const townBlocks, blockMetres = 8, 100

// town has access points whose signals follow the log-distance model, with
// shadowing and fading. It shares no constant with the code that it tests.
type town struct {
	plane
	random *rand.Rand
	// exponent is the power of distance with which a signal falls.
	exponent float64
	routers  []townRouter
}

type townRouter struct {
	east, north float64
	// power is in dBm at a metre, less the loss in its building's walls.
	power float64
}

type townScan struct {
	// truth is where it was made, and gps where the receiver thought so.
	truth, gps michord.Location
	heard      []Sighting
}

func newTown(seed uint64, routers int, exponent float64) *town {
	t := &town{plane: planes[0], random: rand.New(rand.NewPCG(seed, 0)), exponent: exponent}
	const side = townBlocks * blockMetres
	for range routers {
		t.routers = append(t.routers, townRouter{side * t.random.Float64(), side * t.random.Float64(), -35 + 6*t.random.NormFloat64()})
	}
	return t
}

// drive turns at random at each corner. gain is what the receiver adds to every signal that it reports.
func (t *town) drive(blocks, gain int) (scans []townScan) {
	const scansPerBlock = 8
	x, y := t.random.IntN(townBlocks+1), t.random.IntN(townBlocks+1)
	for way := 0; len(scans) < blocks*scansPerBlock; {
		way = (way + 3 + t.random.IntN(3)) % 4
		dx, dy := []int{1, 0, -1, 0}[way], []int{0, 1, 0, -1}[way]
		if min(x+dx, y+dy) < 0 || max(x+dx, y+dy) > townBlocks {
			continue
		}
		driftEast, driftNorth := 6*t.random.NormFloat64(), 6*t.random.NormFloat64()
		for i := range scansPerBlock {
			along := (float64(i) + t.random.Float64()) / scansPerBlock
			east, north := blockMetres*(float64(x)+along*float64(dx)), blockMetres*(float64(y)+along*float64(dy))
			scans = append(scans, townScan{t.at(east, north), t.at(east+driftEast, north+driftNorth), t.listen(east, north, gain)})
		}
		x, y = x+dx, y+dy
	}
	return scans
}

func (t *town) listen(east, north float64, gain int) (heard []Sighting) {
	const sensitivity, horizon, patch = -90, 400, 30
	for i, r := range t.routers {
		away := square(r.east-east) + square(r.north-north)
		if away > horizon*horizon {
			continue
		}
		// Shadows belong to a patch of ground, and are the same on every drive.
		var shadows rand.PCG
		shadows.Seed(uint64(i), uint64(east/patch)<<16|uint64(north/patch))
		shadow := 20 * (float64(shadows.Uint64()>>11)/(1<<53) - 0.5)
		if signal := r.power - 5*t.exponent*math.Log10(max(away, 25)) + shadow + 3*t.random.NormFloat64(); signal > sensitivity {
			heard = append(heard, Sighting{Beacon: nthNetwork(i), Signal: min(int(signal)+gain, -1)})
		}
	}
	return heard
}

func learnFrom(scans []townScan) map[ID]Beacon {
	readings, known := map[ID][]Reading{}, map[ID]Beacon{}
	for _, scan := range scans {
		for _, s := range scan.heard {
			readings[s.Beacon] = append(readings[s.Beacon], Reading{Beacon: s.Beacon, At: scan.gps, Signal: s.Signal})
		}
	}
	for id, all := range readings {
		known[id] = Learn(id, all)
	}
	return known
}
