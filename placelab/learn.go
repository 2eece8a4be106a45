package placelab

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/michord/michord/internal/sphere"
)

// Learn estimates a beacon's position from its readings, as a [Service] does. The readings
// must be distinct, and their order makes no difference. If none of them is usable, the beacon
// has no Readings and is Moving, so that [Position] ignores it.
//
// The readings are first clustered into sites, one of which is chosen as the beacon's home.
// The estimate is a weighted mean of the readings there, without their outliers.
func Learn(id ID, readings []Reading) Beacon {
	radio, all := id.Radio().propagation(), latestFirst(readings)
	if len(all) == 0 {
		return Beacon{ID: id, Moving: true}
	}
	home := findHome(all, radio)
	kept := slices.DeleteFunc(slices.Clone(all), func(s sample) bool { return !s.at.within(radio.maxApart, home) })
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
	b.Spread, b.Moving = spreadAbout(at, kept, radio), !isStationary(at, all, radio)
	return b
}

// sample is a usable reading, prepared for calculation.
type sample struct {
	*Reading
	at point
	// freshness is 1 for a recent reading, and falls with age. weight also allows for the
	// reading's expected error.
	freshness, weight float64
}

func (s sample) dated() bool { return !s.Time.IsZero() }

// latestFirst returns the usable readings as samples, from the latest to the earliest, with
// the undated last. The order is total, so that floating-point sums do not depend on the order
// in which the readings came.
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
		// If a beacon moves too little to make a new site, the estimate follows it as old readings
		// lose weight. Routers stay for years, so most of the last year's readings should still
		// count.
		halfLife = 365 * 24 * time.Hour
		// An undated reading counts as having the age undated, and no reading as older than
		// oldest.
		undated, oldest = halfLife, 10 * halfLife
	)
	// Ages are counted from the third latest reading, since the very latest may have a wrong
	// clock.
	now := samples[min(minVotes, len(samples))-1].Time
	for i := range samples {
		s, age := &samples[i], undated
		if s.dated() {
			age = min(max(now.Sub(s.Time), 0), oldest)
		}
		s.freshness = math.Exp2(-float64(age) / float64(halfLife))
		if s.Surveyed {
			s.weight = s.freshness * minVotes / square(spreadOf(radio.usualRange))
		} else {
			s.weight = s.freshness / (square(spreadOf(radio.usualRange)/radio.nearness(s.Signal)) + square(max(s.Accuracy, gpsError)))
		}
	}
}

// withoutOutliers drops the samples that are far from the median point. It keeps at least half
// of them, counted by votes and freshness. It ignores signal strength, or one strong outlier
// would outweigh the rest.
func withoutOutliers(samples []sample, radio propagation) []sample {
	middle := point{
		weightedMedian(samples, func(p point) float64 { return p.x }),
		weightedMedian(samples, func(p point) float64 { return p.y }),
		weightedMedian(samples, func(p point) float64 { return p.z }),
	}
	// A circular normal distribution has only 1 sample in 512 beyond three times its median
	// distance. The lower bound is for beacons whose readings are mostly from one spot at the edge
	// of their range.
	limit := max(3*weightedMedian(samples, middle.metresTo), 2*radio.usualRange)
	return slices.DeleteFunc(samples, func(s sample) bool { return s.at.metresTo(middle) > limit })
}

// weightedMedian returns the median of a measure of the samples, each weighted by its votes
// and its freshness.
func weightedMedian(samples []sample, measure func(point) float64) float64 {
	type weighted struct{ value, weight float64 }
	values, half := make([]weighted, len(samples)), 0.0
	for i, s := range samples {
		values[i] = weighted{measure(s.at), s.freshness * float64(s.votes())}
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
	var c weightedMean
	for _, s := range samples {
		c.add(s.at, s.weight)
	}
	return c.point()
}

// spreadAbout returns the root mean square distance of the samples from a point, to a tenth of
// a metre. A survey counts as readings from all over the beacon's range.
func spreadAbout(at point, samples []sample, radio propagation) float64 {
	var squares, total float64
	for _, s := range samples {
		away := s.at.squareTo(at)
		if s.Surveyed {
			away += square(spreadOf(cmp.Or(max(s.Accuracy, 0), radio.usualRange)))
		}
		squares, total = squares+s.freshness*away, total+s.freshness
	}
	return math.Round(10*math.Sqrt(squares/total)) / 10
}
