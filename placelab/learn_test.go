package placelab

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

var firstDrive = time.Date(2024, 5, 1, 12, 0, 0, 0, time.UTC)

// ringOf is readings from evenly round a circle of 40 m, one in each pause from a day on.
func (p plane) ringOf(n int, east float64, day int, pause time.Duration) (readings []Reading) {
	for i := range n {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(n))
		readings = append(readings, Reading{At: p.at(east+40*cos, 40*sin), Time: firstDrive.AddDate(0, 0, day).Add(time.Duration(i) * pause)})
	}
	return readings
}

func withoutDates(readings []Reading) []Reading {
	for i := range readings {
		readings[i].Time = time.Time{}
	}
	return readings
}

func TestLearnFindsTheMiddleAnywhereOnEarth(t *testing.T) {
	for _, p := range planes {
		b := Learn(nthNetwork(0), p.ringOf(12, 0, 0, time.Second))
		if off := sphere.Metres(b.Location, p.at(0, 0)); off > 0.1 || b.Spread != 40 || b.Readings != 12 || b.Moving || b.ID != nthNetwork(0) {
			t.Errorf("at %v: %+v is %.1f m off", p, b, off)
		}
	}
}

func TestLearnWeighsItsEvidence(t *testing.T) {
	p := planes[0]
	survey := func(east float64, day int) []Reading {
		return []Reading{{At: p.at(east, 0), Surveyed: true, Time: firstDrive.AddDate(0, 0, day)}}
	}
	pair := func(west, east Reading) []Reading {
		west.At, east.At = p.at(0, 0), p.at(100, 0)
		return []Reading{west, east}
	}
	years := func() []Reading { return p.ringOf(200, 0, 0, 24*time.Hour) }
	for name, c := range map[string]struct {
		readings []Reading
		// The beacon is this far east, in metres.
		least, most float64
		moving      bool
	}{
		"a loud reading counts more":      {pair(Reading{Signal: -50}, Reading{Signal: -90}), 1, 20, false},
		"a poor fix counts less":          {pair(Reading{Accuracy: 5}, Reading{Accuracy: 190}), 1, 20, false},
		"a fix over 200 m counts nothing": {pair(Reading{}, Reading{Accuracy: 201}), 0, 0, false},
		"old readings fade":               {slices.Concat(p.ringOf(20, 0, 0, time.Second), p.ringOf(20, 100, 4*365, time.Second)), 90, 99, false},
		"a loud outlier":                  {append(p.ringOf(6, 0, 0, time.Second), Reading{At: p.at(450, 0), Signal: -30, Time: firstDrive}), 0, 0, false},
		"a survey beats readings":         {slices.Concat(survey(70, 0), p.ringOf(20, 0, 1, time.Second)), 70, 70, false},
		"a later survey replaces one":     {slices.Concat(survey(0, 0), survey(3000, 1)), 3000, 3000, false},
		"an hour in another street":       {slices.Concat(years(), p.ringOf(5, 3000, 300, time.Minute)), -10, 10, false},
		"one wild fix, lately":            {slices.Concat(years(), p.ringOf(1, 9000, 300, 0)), -10, 10, true},
		"one wild fix, long ago":          {slices.Concat(years(), p.ringOf(1, 9000, 100, 0)), -10, 10, false},
		"one wild fix, undated":           {withoutDates(slices.Concat(years(), p.ringOf(1, 9000, 0, 0))), 0, 0, false},
		"an hour in another town":         {slices.Concat(years(), p.ringOf(6, 9000, 300, 10*time.Minute)), -10, 10, true},
		"two days in another town":        {slices.Concat(years(), p.ringOf(6, 9000, 300, 10*time.Hour)), 8950, 9050, false},
		"two towns, undated":              {withoutDates(slices.Concat(p.ringOf(6, 0, 0, 0), p.ringOf(5, 9000, 0, 0))), 0, 0, true},
	} {
		b := Learn(nthNetwork(0), c.readings)
		if east := math.Round(sphere.Metres(p.at(-100, 0), b.Location) - 100); east < c.least || east > c.most || b.Moving != c.moving {
			t.Errorf("%s: %+v is %.0f m east", name, b, east)
		}
	}
}

func TestLearnKnowsHowFarEachRadioReaches(t *testing.T) {
	p := planes[0]
	for _, c := range []struct {
		id     ID
		metres float64
		moving bool
	}{{nthNetwork(0), 4_900, false}, {nthNetwork(0), 5_100, true}, {nthCell(0), 99_000, false}, {nthCell(0), 101_000, true}} {
		readings := append(p.ringOf(8, 0, 0, time.Second), Reading{At: p.at(c.metres, 0), Time: firstDrive.Add(time.Hour)})
		if b := Learn(c.id, readings); b.Moving != c.moving || b.Readings != 8 {
			t.Errorf("heard %.0f m away: %+v", c.metres, b)
		}
	}
}

func TestLearnDistrustsAHotspotOnATrain(t *testing.T) {
	if b := Learn(nthNetwork(0), journey(MaxReadings)); !b.Moving {
		t.Errorf("got %+v", b)
	}
}

func journey(n int) (readings []Reading) {
	for i := range n {
		readings = append(readings, Reading{At: planes[0].at(300*float64(i), 0), Time: firstDrive.Add(time.Duration(i) * 10 * time.Second)})
	}
	return readings
}

func TestLearnFromNothingLocatesNobody(t *testing.T) {
	useless := []Reading{{At: michord.Location{Lat: 91}}, {At: michord.Location{Lon: math.NaN()}}, {Accuracy: math.NaN()}, {Accuracy: 500}}
	for _, readings := range [][]Reading{nil, useless} {
		if b := Learn(nthNetwork(0), readings); b != (Beacon{ID: nthNetwork(0), Moving: true}) {
			t.Errorf("%v gives %+v", readings, b)
		}
	}
}

func TestLearnResistsAMinorityOfOutliers(t *testing.T) {
	for seed := range uint64(300) {
		random, p := rand.New(rand.NewPCG(seed, 0)), planes[seed%uint64(len(planes))]
		readings := p.ringOf(30, 0, 0, time.Second)
		for range 1 + random.IntN(12) {
			sin, cos := math.Sincos(2 * math.Pi * random.Float64())
			away := 300 * math.Pow(15, random.Float64())
			readings = append(readings, Reading{At: p.at(away*cos, away*sin), Signal: -30, Time: firstDrive.Add(time.Duration(random.IntN(60)) * time.Second)})
		}
		if b := Learn(nthNetwork(0), readings); sphere.Metres(b.Location, p.at(0, 0)) > 1 || b.Readings != 30 || b.Moving {
			t.Fatalf("seed %d: %+v", seed, b)
		}
	}
}

// Few values for each field make ties, which is where order would show.
func TestLearnGivesOneSoundAnswerInAnyOrder(t *testing.T) {
	for seed := range uint64(1000) {
		random, p := rand.New(rand.NewPCG(seed, 0)), planes[seed%uint64(len(planes))]
		scale, id := math.Pow(10, float64(random.IntN(7))), []ID{nthNetwork(0), nthCell(0)}[random.IntN(2)]
		readings := make([]Reading, 1+random.IntN(40))
		for i := range readings {
			readings[i] = Reading{
				At: p.at(scale*float64(random.IntN(6)), scale*float64(random.IntN(6))), Surveyed: random.IntN(20) == 0,
				Accuracy: []float64{0, -1, 30, 200}[random.IntN(4)], Signal: []int{0, -40, -90, math.MinInt}[random.IntN(4)],
				Time: []time.Time{{}, firstDrive, firstDrive.AddDate(0, 0, 2), firstDrive.AddDate(900, 0, 0)}[random.IntN(4)],
			}
		}
		given := slices.Clone(readings)
		b := Learn(id, readings)
		if !sphere.Valid(b.Location) || !(b.Spread >= 0) || b.Readings < 1 || b.Readings > len(readings) || !slices.Equal(given, readings) {
			t.Fatalf("seed %d: %+v", seed, b)
		}
		random.Shuffle(len(readings), func(i, j int) { readings[i], readings[j] = readings[j], readings[i] })
		if shuffled := Learn(id, readings); shuffled != b {
			t.Fatalf("seed %d: %+v, and shuffled %+v", seed, b, shuffled)
		}
	}
}

// quickest is the least of several timings, which other work on the machine can only lengthen.
func quickest(work func()) time.Duration {
	least := time.Duration(math.MaxInt64)
	for range 9 {
		began := time.Now()
		work()
		least = min(least, time.Since(began))
	}
	return least
}

// A journey is the worst case, since every other reading makes a new site.
func TestLearnTakesTimeInProportion(t *testing.T) {
	const times = 16
	few, many := journey(MaxReadings/2), journey(times*MaxReadings/2)
	inPieces := quickest(func() {
		for range times {
			Learn(nthNetwork(0), few)
		}
	})
	if atOnce := quickest(func() { Learn(nthNetwork(0), many) }); atOnce > times/2*inPieces {
		t.Errorf("%d readings take %v at once, and %v in %d pieces", len(many), atOnce, inPieces, times)
	}
}

func BenchmarkLearn(b *testing.B) {
	for name, readings := range map[string][]Reading{"still": planes[0].ringOf(MaxReadings, 0, 0, time.Second), "moving": journey(MaxReadings)} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				Learn(nthNetwork(0), readings)
			}
		})
	}
}
