package metrics

import (
	"math"
	"time"

	"github.com/hashicorp/serf/coordinate"
)

const (
	// dimensions is the number of axes of the space in which nodes have a position.
	dimensions = 8
	// coordinateUnit is the unit of the distances in a Coordinate. In 16 bits, that gives a range
	// of about three seconds each way.
	coordinateUnit = 100 * time.Microsecond
	// errorUnit is the unit of a Coordinate's relative error.
	errorUnit = 1e-4
)

// A Coordinate starts with the node's position, and these elements follow.
const (
	// The height is the delay of the node's access link, which is part of every RTT to it.
	heightIndex = dimensions + iota
	// The adjustment is the average amount by which the other elements mispredict the node's RTTs.
	adjustmentIndex
	// The error is Vivaldi's estimate of how inaccurate the coordinate is. It is zero only if the
	// node has measured nothing.
	errorIndex
	coordinateLength
)

// Coordinate is a Vivaldi network coordinate (Dabek and others, 2004). The distance between
// two coordinates predicts the RTT between their nodes, so any node can estimate the RTT
// between two others. The zero value belongs to a node that has measured nothing.
//
// It is plumbing for packages ring, pointers and placer. Only a [Meter] makes one, and its
// elements are not meant to be read or set.
type Coordinate [coordinateLength]int16

// Known reports whether the node has measured any RTT. If not, its coordinate predicts
// nothing.
func (c Coordinate) Known() bool { return c[errorIndex] != 0 }

// RTT returns the predicted round-trip time between two different nodes.
func (c Coordinate) RTT(other Coordinate) time.Duration {
	var squares int64
	for i := range dimensions {
		d := int64(c[i]) - int64(other[i])
		squares += d * d
	}
	distance := math.Sqrt(float64(squares)) + float64(c[heightIndex]) + float64(other[heightIndex])
	if adjusted := distance + float64(c[adjustmentIndex]) + float64(other[adjustmentIndex]); adjusted > 0 {
		distance = adjusted
	}
	return time.Duration(max(distance, 0) * float64(coordinateUnit))
}

var vivaldiConfig = func() *coordinate.Config {
	cfg := coordinate.DefaultConfig()
	// QUIC has smoothed each sample already, so no filter of recent samples is kept for each peer.
	cfg.Dimensionality, cfg.LatencyFilterSize = dimensions, 1
	return cfg
}()

// packCoordinate rounds a coordinate to the form that is advertised.
func packCoordinate(full *coordinate.Coordinate) (c Coordinate) {
	units := func(v, unit float64) int16 { return int16(min(max(math.Round(v/unit), math.MinInt16), math.MaxInt16)) }
	for i, v := range full.Vec {
		c[i] = units(v, coordinateUnit.Seconds())
	}
	c[heightIndex], c[adjustmentIndex] = units(full.Height, coordinateUnit.Seconds()), units(full.Adjustment, coordinateUnit.Seconds())
	c[errorIndex] = max(units(full.Error, errorUnit), 1)
	return c
}

func (c Coordinate) unpack() *coordinate.Coordinate {
	full := coordinate.NewCoordinate(vivaldiConfig)
	if !c.Known() {
		return full
	}
	for i := range full.Vec {
		full.Vec[i] = float64(c[i]) * coordinateUnit.Seconds()
	}
	full.Height = max(float64(c[heightIndex])*coordinateUnit.Seconds(), full.Height)
	full.Adjustment, full.Error = float64(c[adjustmentIndex])*coordinateUnit.Seconds(), float64(max(c[errorIndex], 1))*errorUnit
	return full
}
