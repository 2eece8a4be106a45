package placelab

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"time"

	"github.com/michord/michord/internal/sphere"
)

func TestTheQuantileAgreesWithSampling(t *testing.T) {
	const samples = 50_000
	random := rand.New(rand.NewPCG(1, 0))
	// With a unit scale, each axis of Student's t has a variance of freedom/(freedom-2).
	radius, within := radiusHolding(0.95, 2.0*degreesOfFreedom/(degreesOfFreedom-2)), 0.0
	for range samples {
		chiSquare := 0.0
		for range degreesOfFreedom {
			chiSquare += square(random.NormFloat64())
		}
		if math.Hypot(random.NormFloat64(), random.NormFloat64())*math.Sqrt(degreesOfFreedom/chiSquare) <= radius {
			within++
		}
	}
	if share := within / samples; math.Abs(share-0.95) > 0.005 {
		t.Errorf("it holds %.3f", share)
	}
}

func TestTheRadiusGrowsWithDoubt(t *testing.T) {
	usual := func() *scene { return sceneOf(planes[0], -20, 0, 20) }
	unmapped := usual()
	unmapped.scan = append(unmapped.scan, Sighting{Beacon: nthNetwork(9)})
	sure := usual().fix(t, Robust)
	for name, s := range map[string]*scene{
		"fewer beacons":   sceneOf(planes[0], -20, 20),
		"an unknown one":  unmapped,
		"a wide one":      usual().alter(0, func(b *Beacon, _ *Sighting) { b.Spread = 150 }),
		"an old sighting": usual().alter(0, func(_ *Beacon, s *Sighting) { s.Age = time.Minute }),
		"disagreement":    sceneOf(planes[0], -240, 0, 240),
	} {
		if fix := s.fix(t, Robust); fix.Accuracy <= sure.Accuracy {
			t.Errorf("with %s it is %.0f m, and without %.0f m", name, fix.Accuracy, sure.Accuracy)
		}
	}
}

// townResult pools the fixes of several towns.
type townResult struct {
	metres []float64
	within float64
}

func (r *townResult) locate(method Method, scans []townScan, known map[ID]Beacon) {
	for _, scan := range scans {
		if fix, err := Position(scan.heard, known, LocateOptions{Method: method}); err == nil {
			off := sphere.Metres(fix.Location, scan.truth)
			if r.metres = append(r.metres, off); off <= fix.Accuracy {
				r.within++
			}
		}
	}
}

// median returns the middle error or, of an even number, the greater of the middle two.
func (r *townResult) median() float64 { return slices.Sorted(slices.Values(r.metres))[len(r.metres)/2] }

// The towns are from sparse to dense, and mapped in part or almost wholly. The
// device's receiver is up to 15 dB from the war driver's.
func TestTownsAreLocatedWithinTheRadius(t *testing.T) {
	var robust, centroid townResult
	for seed := range uint64(18) {
		town := newTown(100+seed, []int{150, 400, 800}[seed%3], 3.3)
		known := learnFrom(town.drive([]int{60, 200}[seed%2], 0))
		scans := town.drive(25, 15*int(seed/6)-15)
		robust.locate(Robust, scans, known)
		centroid.locate(Centroid, scans, known)
	}
	share := robust.within / float64(len(robust.metres))
	t.Logf("%d fixes, %.3f within the radius, median %.1f m, the centroid's %.1f m", len(robust.metres), share, robust.median(), centroid.median())
	if share < 0.90 || share > 0.99 {
		t.Errorf("the radius holds %.3f of %d fixes", share, len(robust.metres))
	}
	if robust.median() > 0.95*centroid.median() {
		t.Errorf("the median is %.1f m, and the centroid's %.1f m", robust.median(), centroid.median())
	}
}

func TestATownSurvivesATenthOfItsRoutersMoving(t *testing.T) {
	town := newTown(1, 800, 3.3)
	known := learnFrom(town.drive(200, 0))
	var before, after, centroid townResult
	before.locate(Robust, town.drive(60, 0), known)
	for i := 0; i < len(town.routers); i += 10 {
		town.routers[i].east, town.routers[i].north = townBlocks*blockMetres*town.random.Float64(), townBlocks*blockMetres*town.random.Float64()
	}
	scans := town.drive(60, 0)
	after.locate(Robust, scans, known)
	centroid.locate(Centroid, scans, known)
	t.Logf("median %.1f m before and %.1f m after, the centroid's %.1f m", before.median(), after.median(), centroid.median())
	if after.median() > 1.25*before.median() || after.median() > centroid.median()/2 {
		t.Error("the error grows too much")
	}
}
