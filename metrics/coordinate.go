package metrics

import (
	"math"
	"time"

	"github.com/hashicorp/serf/coordinate"
)

const (
	dimensions = 8
	// grain is the unit of a Coordinate, which can so span three seconds each way.
	grain = 100 * time.Microsecond
)

// The parts of a Coordinate that follow its position.
const (
	height     = dimensions + iota // the delay of the node's own link
	adjustment                     // what the position alone gets wrong about it, on average
	inaccuracy                     // its relative error, in units of inaccuracyGrain
	parts

	inaccuracyGrain = 1e-4
)

// Coordinate places a node so that distance predicts RTT, by Vivaldi (Dabek and
// others, 2004). It lets a node judge the RTT between two others. The zero value
// is that of a node which has measured nothing.
type Coordinate [parts]int16

// Known reports whether the node has measured anything.
func (c Coordinate) Known() bool { return c[inaccuracy] != 0 }

// RTT is the predicted round-trip time between two different nodes.
func (c Coordinate) RTT(other Coordinate) time.Duration {
	var squares int64
	for i := range dimensions {
		d := int64(c[i]) - int64(other[i])
		squares += d * d
	}
	distance := math.Sqrt(float64(squares)) + float64(c[height]) + float64(other[height])
	if adjusted := distance + float64(c[adjustment]) + float64(other[adjustment]); adjusted > 0 {
		distance = adjusted
	}
	return time.Duration(max(distance, 0) * float64(grain))
}

var vivaldiConfig = func() *coordinate.Config {
	cfg := coordinate.DefaultConfig()
	// QUIC has smoothed each sample, so nothing need be kept for each peer.
	cfg.Dimensionality, cfg.LatencyFilterSize = dimensions, 1
	return cfg
}()

func packCoordinate(full *coordinate.Coordinate) (c Coordinate) {
	units := func(v, unit float64) int16 { return int16(min(max(math.Round(v/unit), math.MinInt16), math.MaxInt16)) }
	for i, v := range full.Vec {
		c[i] = units(v, grain.Seconds())
	}
	c[height], c[adjustment] = units(full.Height, grain.Seconds()), units(full.Adjustment, grain.Seconds())
	c[inaccuracy] = max(units(full.Error, inaccuracyGrain), 1)
	return c
}

func (c Coordinate) unpack() *coordinate.Coordinate {
	full := coordinate.NewCoordinate(vivaldiConfig)
	if !c.Known() {
		return full
	}
	for i := range full.Vec {
		full.Vec[i] = float64(c[i]) * grain.Seconds()
	}
	full.Height = max(float64(c[height])*grain.Seconds(), full.Height)
	full.Adjustment, full.Error = float64(c[adjustment])*grain.Seconds(), float64(max(c[inaccuracy], 1))*inaccuracyGrain
	return full
}
