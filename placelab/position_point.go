package placelab

import (
	"math"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

const radians = math.Pi / 180

// point is a position in three dimensions, in metres from Earth's centre. A mean of points
// needs no special case at the antimeridian or the poles, and over 100 km a straight line is
// only a metre shorter than the way over the ground.
type point struct{ x, y, z float64 }

func pointAt(l michord.Location) point {
	sinLat, cosLat := math.Sincos(l.Lat * radians)
	sinLon, cosLon := math.Sincos(l.Lon * radians)
	return point{cosLat * cosLon, cosLat * sinLon, sinLat}.times(sphere.Radius)
}

// location returns the location on the ground above or below p, to about a centimetre.
func (p point) location() michord.Location {
	degrees := func(angle float64) float64 { return math.Round(angle/radians*1e7) / 1e7 }
	return michord.Location{Lat: degrees(math.Atan2(p.z, math.Hypot(p.x, p.y))), Lon: degrees(math.Atan2(p.y, p.x))}
}

// axes returns the unit vectors that point east and north at p.
func (p point) axes() (east, north point) {
	sinLat, cosLat := math.Sincos(math.Atan2(p.z, math.Hypot(p.x, p.y)))
	sinLon, cosLon := math.Sincos(math.Atan2(p.y, p.x))
	return point{-sinLon, cosLon, 0}, point{-sinLat * cosLon, -sinLat * sinLon, cosLat}
}

func (p point) plus(q point) point    { return point{p.x + q.x, p.y + q.y, p.z + q.z} }
func (p point) minus(q point) point   { return point{p.x - q.x, p.y - q.y, p.z - q.z} }
func (p point) times(k float64) point { return point{k * p.x, k * p.y, k * p.z} }
func (p point) dot(q point) float64   { return p.x*q.x + p.y*q.y + p.z*q.z }

func (p point) squareTo(q point) float64 { return p.minus(q).dot(p.minus(q)) }
func (p point) metresTo(q point) float64 { return math.Sqrt(p.squareTo(q)) }

// overGroundTo returns the great-circle distance to q, for points that may be too far apart
// for metresTo.
func (p point) overGroundTo(q point) float64 { return sphere.Metres(p.location(), q.location()) }

func (p point) within(metres float64, q point) bool { return p.squareTo(q) <= metres*metres }

// weightedMean accumulates a weighted mean of points.
type weightedMean struct {
	sum    point
	weight float64
}

func (c *weightedMean) add(p point, weight float64) {
	c.sum, c.weight = c.sum.plus(p.times(weight)), c.weight+weight
}

func (c *weightedMean) point() point { return c.sum.times(1 / c.weight) }

func square(x float64) float64 { return x * x }
