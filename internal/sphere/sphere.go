// Package sphere measures great-circle distances on Earth.
package sphere

import (
	"math"

	"github.com/michord/michord"
)

const (
	// Radius is Earth's mean radius, in metres.
	Radius = 6_371_000
	// Farthest is the distance between opposite points.
	Farthest = math.Pi * Radius

	radians = math.Pi / 180
)

// Valid reports whether p's latitude and longitude are in range. NaN is not.
func Valid(p michord.Location) bool { return math.Abs(p.Lat) <= 90 && math.Abs(p.Lon) <= 180 }

// Metres returns the great-circle distance between two locations, by the haversine formula.
func Metres(a, b michord.Location) float64 {
	north, east := math.Sin((b.Lat-a.Lat)*radians/2), math.Sin((b.Lon-a.Lon)*radians/2)
	h := north*north + math.Cos(a.Lat*radians)*math.Cos(b.Lat*radians)*east*east
	return 2 * Radius * math.Asin(math.Sqrt(min(h, 1)))
}

// MetresToBox returns the distance from p to the nearest point of the box with the given
// corners. The box must not cross the antimeridian.
func MetresToBox(p, southWest, northEast michord.Location) float64 {
	within := func(lat float64) float64 { return min(max(lat, southWest.Lat), northEast.Lat) }
	if southWest.Lon <= p.Lon && p.Lon <= northEast.Lon {
		return Metres(p, michord.Location{Lat: within(p.Lat), Lon: p.Lon})
	}
	least := math.Inf(1)
	for _, lon := range []float64{southWest.Lon, northEast.Lon} {
		// A meridian is nearest at the foot of the perpendicular, or else at an end.
		foot := math.Atan2(math.Sin(p.Lat*radians), math.Cos(p.Lat*radians)*math.Cos((lon-p.Lon)*radians)) / radians
		for _, lat := range []float64{within(foot), southWest.Lat, northEast.Lat} {
			least = min(least, Metres(p, michord.Location{Lat: lat, Lon: lon}))
		}
	}
	return least
}
