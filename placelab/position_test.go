package placelab

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

var allMethods = []Method{Robust, Centroid, Intersection}

// scene is a scan, with what is known of its beacons.
type scene struct {
	plane
	scan  []Sighting
	known map[ID]Beacon
}

// sceneOf has a network at each of some metres to the east.
func sceneOf(p plane, easts ...float64) *scene {
	s := &scene{plane: p, known: map[ID]Beacon{}}
	for i, east := range easts {
		s.hear(nthNetwork(i), east, 0)
	}
	return s
}

func (s *scene) hear(id ID, east, north float64) *scene {
	s.scan, s.known[id] = append(s.scan, Sighting{Beacon: id}), Beacon{ID: id, Location: s.at(east, north), Spread: 40, Readings: 20}
	return s
}

func (s *scene) alter(n int, change func(*Beacon, *Sighting)) *scene {
	b := s.known[s.scan[n].Beacon]
	change(&b, &s.scan[n])
	s.known[b.ID] = b
	return s
}

func (s *scene) fix(t *testing.T, method Method) Fix {
	t.Helper()
	fix, err := Position(s.scan, s.known, LocateOptions{Method: method})
	if err != nil {
		t.Fatal(err)
	}
	return fix
}

// off is how far a fix is from a place to the east.
func (s *scene) off(fix Fix, east float64) float64 { return sphere.Metres(fix.Location, s.at(east, 0)) }

func TestPositionFindsTheMiddleAnywhereOnEarth(t *testing.T) {
	for _, p := range planes {
		s := sceneOf(p, -60, 60).hear(nthNetwork(2), 0, 60).hear(nthNetwork(3), 0, -60)
		for _, method := range allMethods {
			if fix := s.fix(t, method); s.off(fix, 0) > 2 || fix.Beacons != 4 || fix.Accuracy < 60 || fix.Accuracy > 150 {
				t.Errorf("%v at %v: %+v is %.1f m off", method, p, fix, s.off(fix, 0))
			}
		}
	}
}

func TestTheBaselinesAreWhatTheyAreCalled(t *testing.T) {
	// The discs of 100 m share a lens about 80 m east, however many lie on one side.
	s := sceneOf(planes[0], 0, 0, 0, 160).alter(0, func(_ *Beacon, heard *Sighting) { heard.Signal = -30 })
	if fix := s.fix(t, Centroid); s.off(fix, 40) > 0.1 {
		t.Errorf("the centroid is %.1f m off", s.off(fix, 40))
	}
	if fix := s.hear(nthNetwork(4), 400, 0).fix(t, Intersection); s.off(fix, 80) > 2 || fix.Beacons != 4 {
		t.Errorf("the intersection %+v is %.1f m off", fix, s.off(fix, 80))
	}
}

func TestRobustLeansToTheBetterClue(t *testing.T) {
	for name, change := range map[string]func(*Beacon, *Sighting){
		"is faint":          func(_ *Beacon, s *Sighting) { s.Signal = -92 },
		"was heard earlier": func(_ *Beacon, s *Sighting) { s.Age = time.Minute },
		"reaches far":       func(b *Beacon, _ *Sighting) { b.Spread = 120 },
		"was heard once":    func(b *Beacon, _ *Sighting) { b.Readings = 1 },
	} {
		s := sceneOf(planes[0], 0, 60).alter(1, change)
		if off := s.off(s.fix(t, Robust), 0); off < 1 || off > 20 {
			t.Errorf("the fix is %.1f m of the 60 toward a beacon that %s", off, name)
		}
	}
}

func TestOneAddressCannotBeTracked(t *testing.T) {
	for _, p := range planes {
		twice, unknown := sceneOf(p, 0), sceneOf(p, 0, 10)
		twice.scan = append(twice.scan, Sighting{Beacon: nthNetwork(0), Signal: -50})
		delete(unknown.known, nthNetwork(1))
		for name, s := range map[string]*scene{
			"nothing": sceneOf(p), "one": sceneOf(p, 0), "one, twice": twice, "one and an unknown": unknown,
			"too far apart":      sceneOf(p, 0, 501, 1002),
			"one and a moving":   sceneOf(p, 0, 10).alter(1, func(b *Beacon, _ *Sighting) { b.Moving = true }),
			"one and no place":   sceneOf(p, 0, 10).alter(1, func(b *Beacon, _ *Sighting) { b.Lat = math.NaN() }),
			"one and no spread":  sceneOf(p, 0, 10).alter(1, func(b *Beacon, _ *Sighting) { b.Spread = math.Inf(-1) }),
			"only a moving cell": sceneOf(p).hear(nthCell(0), 0, 0).alter(0, func(b *Beacon, _ *Sighting) { b.Moving = true }),
		} {
			for _, method := range allMethods {
				if fix, err := Position(s.scan, s.known, LocateOptions{Method: method}); !errors.Is(err, michord.ErrNotFound) {
					t.Errorf("%s, by %v at %v: %+v, %v", name, method, p, fix, err)
				}
			}
		}
		if fix := sceneOf(p, 0, 499).fix(t, Robust); fix.Beacons != 2 {
			t.Errorf("499 m apart at %v: %+v", p, fix)
		}
	}
}

func TestALoneAddressLeavesNoMarkOnAnAnswer(t *testing.T) {
	for _, s := range []*scene{sceneOf(planes[0], 0, 30), sceneOf(planes[0]).hear(nthCell(0), 0, 0)} {
		without := s.fix(t, Robust)
		if with := s.hear(nthNetwork(9), 900, 0).fix(t, Robust); with != without {
			t.Errorf("it turns %+v into %+v", without, with)
		}
	}
}

func TestCellsAnswerWhereNetworksCannot(t *testing.T) {
	s := sceneOf(planes[0], 0).hear(nthCell(0), 2000, 0)
	if fix := s.fix(t, Robust); s.off(fix, 2000) > 0.1 || fix.Accuracy < 3000 {
		t.Errorf("with one network: %+v", fix)
	}
	if fix := s.hear("bluetooth:0123456789ab", 20, 0).fix(t, Robust); s.off(fix, 10) > 0.1 || fix.Accuracy > 200 {
		t.Errorf("with two: %+v", fix)
	}
}

func TestRobustResistsMovedAccessPoints(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := sceneOf(planes[seed%uint64(len(planes))], -30, -10, 10, 30, 0, 0)
		for i := range 1 + random.IntN(2) {
			sin, cos := math.Sincos(2 * math.Pi * random.Float64())
			away := 300 * math.Pow(1000, random.Float64())
			s.hear(nthNetwork(10+i), away*cos, away*sin)
		}
		if off := s.off(s.fix(t, Robust), 0); off > 5 {
			t.Fatalf("seed %d: %.1f m off", seed, off)
		}
	}
}

func TestAHouseholdThatMovedIsDoubted(t *testing.T) {
	s := sceneOf(planes[0], 0, 10, 5e6, 5e6+10)
	fix := s.fix(t, Robust)
	if max(s.off(fix, 0), s.off(fix, 5e6)) > fix.Accuracy {
		t.Errorf("%+v does not hold both pairs", fix)
	}
	if fix := s.hear(nthNetwork(4), 5e6+20, 0).hear(nthCell(0), 1000, 0).fix(t, Robust); s.off(fix, 5) > 1 || fix.Accuracy > 200 {
		t.Errorf("a cell does not settle it: %+v", fix)
	}
}

func TestPositionGivesOneSoundAnswerInAnyOrder(t *testing.T) {
	for seed := range uint64(600) {
		random, s := rand.New(rand.NewPCG(seed, 0)), sceneOf(planes[seed%uint64(len(planes))], 0, 0)
		scale := math.Pow(10, float64(random.IntN(8)))
		for range random.IntN(20) {
			id := []ID{nthNetwork(2 + random.IntN(12)), nthCell(random.IntN(3))}[random.IntN(4)/3]
			s.hear(id, scale*float64(random.IntN(5)), scale*float64(random.IntN(5))).alter(len(s.scan)-1, func(b *Beacon, heard *Sighting) {
				b.Spread, b.Readings = []float64{0, 40, 1e7}[random.IntN(3)], random.IntN(3)
				heard.Signal, heard.Age = []int{0, -40, math.MinInt}[random.IntN(3)], []time.Duration{0, math.MinInt64, math.MaxInt64}[random.IntN(3)]
			})
		}
		method, given := allMethods[random.IntN(3)], slices.Clone(s.scan)
		fix := s.fix(t, method)
		if !sphere.Valid(fix.Location) || !(fix.Accuracy > 0 && fix.Accuracy <= sphere.Farthest+1) || fix.Beacons < 1 || !slices.Equal(given, s.scan) {
			t.Fatalf("seed %d, %v: %+v", seed, method, fix)
		}
		random.Shuffle(len(s.scan), func(i, j int) { s.scan[i], s.scan[j] = s.scan[j], s.scan[i] })
		if shuffled := s.fix(t, method); shuffled != fix {
			t.Fatalf("seed %d, %v: %+v, and shuffled %+v", seed, method, fix, shuffled)
		}
	}
}

func denseScene(beacons int) *scene {
	random, s := rand.New(rand.NewPCG(1, 0)), sceneOf(planes[0])
	for i := range beacons {
		s.hear(nthNetwork(i), 300*random.Float64(), 300*random.Float64())
	}
	return s
}

func TestPositionHasLimits(t *testing.T) {
	s := denseScene(MaxSightings)
	if fix := s.fix(t, Robust); fix.Beacons != MaxSightings {
		t.Errorf("at the limit: %+v", fix)
	}
	if _, err := Position(append(s.scan, s.scan[0]), s.known, LocateOptions{}); !errors.Is(err, michord.ErrInvalid) {
		t.Errorf("over the limit: %v", err)
	}
	if _, err := Position(s.scan, s.known, LocateOptions{Method: "guess"}); !errors.Is(err, michord.ErrInvalid) {
		t.Errorf("with no method: %v", err)
	}
}

func TestAMethodIsReadByItsName(t *testing.T) {
	var read Method
	if name, _ := read.MarshalText(); Method(name) != Robust {
		t.Errorf("the empty method is written as %q", name)
	}
	for _, method := range allMethods {
		if name, _ := method.MarshalText(); read.UnmarshalText(name) != nil || read != method {
			t.Errorf("%s is read as %v", name, read)
		}
	}
	if err := read.UnmarshalText([]byte("guess")); !errors.Is(err, michord.ErrInvalid) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkPosition(b *testing.B) {
	for _, beacons := range []int{20, 100, MaxSightings} {
		b.Run(fmt.Sprint(beacons), func(b *testing.B) {
			for s := denseScene(beacons); b.Loop(); {
				if _, err := Position(s.scan, s.known, LocateOptions{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
