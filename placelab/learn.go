package placelab

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/michord/michord/internal/sphere"
)

// Learn estimates a beacon from its readings, as a [Service] does. They must be
// distinct, and their order makes no difference. Where none teaches anything, the
// beacon has no Readings and is Moving, so that it locates nobody.
//
// The readings are first sorted into sites, of which one is the beacon's home.
// The estimate is a weighted mean of those at home, without their outliers.
func Learn(id ID, readings []Reading) Beacon {
	radio, all := id.Radio().propagation(), latestFirst(readings)
	if len(all) == 0 {
		return Beacon{ID: id, Moving: true}
	}
	home := findHome(all, radio)
	kept := slices.DeleteFunc(slices.Clone(all), func(s sample) bool { return !s.at.within(radio.apart, home) })
	weigh(kept, radio)
	kept = withoutOutliers(kept, radio)

	b := Beacon{ID: id, Readings: len(kept)}
	surveys := latestSurveys(kept)
	switch len(surveys) {
	case 0:
		b.Location = meanOf(kept).location()
	case 1:
		b.Location = surveys[0].At
	default:
		b.Location = meanOf(surveys).location()
	}
	at := pointAt(b.Location)
	b.Spread, b.Moving = spreadAbout(at, kept, radio), !settled(at, all, radio)
	return b
}

// sample is a reading that teaches something.
type sample struct {
	*Reading
	at point
	// fresh is 1 for a recent reading, and falls with age. weight also allows for its error.
	fresh, weight float64
}

func (s sample) dated() bool { return !s.Time.IsZero() }

// latestFirst puts the undated last. The order is total, so that sums round the
// same way whichever order the readings came in.
func latestFirst(readings []Reading) []sample {
	samples := make([]sample, 0, len(readings))
	for i, r := range readings {
		worst := float64(WorstAccuracy)
		if r.Surveyed {
			worst = sphere.Farthest
		}
		if sphere.Valid(r.At) && r.Accuracy <= worst {
			samples = append(samples, sample{Reading: &readings[i], at: pointAt(r.At)})
		}
	}
	slices.SortFunc(samples, func(a, b sample) int {
		if order := b.Time.Compare(a.Time); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.At.Lat, b.At.Lat), cmp.Compare(a.At.Lon, b.At.Lon),
			cmp.Compare(a.Accuracy, b.Accuracy), cmp.Compare(a.Signal, b.Signal), cmp.Compare(a.votes(), b.votes()))
	})
	return samples
}

// weigh gives each sample the inverse of its expected square distance from the
// beacon, discounted by its age.
func weigh(samples []sample, radio propagation) {
	const (
		// A move too short to make a new site is followed by forgetting. Routers
		// stay for years, so most of the last year's readings should still count.
		halfLife = 365 * 24 * time.Hour
		// An undated reading counts as this old, and none as older than oldest.
		undated, oldest = halfLife, 10 * halfLife
	)
	// Ages are not counted from the very latest, whose clock may be wrong.
	now := samples[min(quorum, len(samples))-1].Time
	for i := range samples {
		s, age := &samples[i], undated
		if s.dated() {
			age = min(max(now.Sub(s.Time), 0), oldest)
		}
		s.fresh = math.Exp2(-float64(age) / float64(halfLife))
		if s.Surveyed {
			s.weight = s.fresh * quorum / square(spreadOf(radio.usual))
		} else {
			s.weight = s.fresh / (square(spreadOf(radio.usual)/radio.nearness(s.Signal)) + square(max(s.Accuracy, gpsError)))
		}
	}
}

// withoutOutliers keeps at least half of the samples, by their votes and freshness.
// Signals have no say in this, or one loud outlier would outvote the rest.
func withoutOutliers(samples []sample, radio propagation) []sample {
	middle := point{
		medianOf(samples, func(p point) float64 { return p.x }),
		medianOf(samples, func(p point) float64 { return p.y }),
		medianOf(samples, func(p point) float64 { return p.z }),
	}
	// A circular normal has 1 in 512 beyond three times its median distance. But
	// most readings may be from one spot at the edge of the beacon's range.
	limit := max(3*medianOf(samples, middle.metresTo), 2*radio.usual)
	return slices.DeleteFunc(samples, func(s sample) bool { return s.at.metresTo(middle) > limit })
}

func medianOf(samples []sample, measure func(point) float64) float64 {
	type weighted struct{ value, weight float64 }
	values, half := make([]weighted, len(samples)), 0.0
	for i, s := range samples {
		values[i] = weighted{measure(s.at), s.fresh * float64(s.votes())}
		half += values[i].weight / 2
	}
	slices.SortFunc(values, func(a, b weighted) int { return cmp.Compare(a.value, b.value) })
	for _, v := range values[:len(values)-1] {
		if half -= v.weight; half < 0 {
			return v.value
		}
	}
	return values[len(values)-1].value
}

// latestSurveys returns the surveys that no later one has replaced.
func latestSurveys(samples []sample) (surveys []sample) {
	for _, s := range samples {
		if s.Surveyed && (surveys == nil || s.Time.Equal(surveys[0].Time)) {
			surveys = append(surveys, s)
		}
	}
	return surveys
}

func meanOf(samples []sample) point {
	var c centre
	for _, s := range samples {
		c.add(s.at, s.weight)
	}
	return c.point()
}

// spreadAbout takes a survey to stand for readings from all over the beacon's range.
func spreadAbout(at point, samples []sample, radio propagation) float64 {
	var squares, total float64
	for _, s := range samples {
		away := s.at.squareTo(at)
		if s.Surveyed {
			away += square(spreadOf(cmp.Or(max(s.Accuracy, 0), radio.usual)))
		}
		squares, total = squares+s.fresh*away, total+s.fresh
	}
	return math.Round(10*math.Sqrt(squares/total)) / 10
}
