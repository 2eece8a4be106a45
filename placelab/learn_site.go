package placelab

import (
	"slices"
	"time"
)

const (
	// minVotes is the fewest readings among which the good ones outvote one bad one.
	minVotes = 3
	// minStay is how long a beacon must be heard at a site to count as installed there. A beacon
	// that travels with a person or a vehicle seldom stays for a whole day.
	minStay = 24 * time.Hour
	// maxSites bounds the work on a beacon that is heard everywhere.
	maxSites = 16
)

// site is a cluster of samples: the evidence that a beacon is at one location. Samples are
// added from the latest to the earliest.
type site struct {
	weightedMean
	votes  int
	latest time.Time
	// established means that the site has minVotes over at least minStay, or a dated survey.
	established bool
}

// votes returns how much a sample counts in choosing a site. A survey outweighs a stray
// reading or two, but not a run of them.
func (s sample) votes() int {
	if s.Surveyed {
		return minVotes
	}
	return 1
}

func (s *site) addSample(r sample) {
	if s.votes == 0 {
		s.latest = r.Time
	}
	s.add(r.at, 1)
	s.votes += r.votes()
	if r.dated() && (r.Surveyed || s.votes >= minVotes && s.latest.Sub(r.Time) >= minStay) {
		s.established = true
	}
}

// findHome returns the centre of the site where the beacon now is. It goes back in time until
// the site with the most votes is an established one, so that a day at a new address outweighs
// years at the old. If that never happens, the most votes win. There is always a sample within
// radio.maxApart of the result.
func findHome(samples []sample, radio propagation) point {
	byVotes := func(a, b *site) int { return a.votes - b.votes }
	var sites []*site
	var home *site
	for _, s := range samples {
		i := slices.IndexFunc(sites, func(known *site) bool { return s.at.within(radio.maxApart, known.point()) })
		if i < 0 {
			if len(sites) == maxSites {
				least := slices.Index(sites, slices.MinFunc(sites, byVotes))
				sites = slices.Delete(sites, least, least+1)
			}
			i, sites = len(sites), append(sites, &site{})
		}
		sites[i].addSample(s)
		if home = slices.MaxFunc(sites, byVotes); home.established {
			break
		}
	}
	return home.point()
}

// isStationary reports whether a beacon can be trusted to stay at its estimated position. A
// stray is a reading farther than radio.movingDistance from there. The beacon is stationary if
// it has no strays, or if its home has become established since the latest one. It also is if
// minVotes readings at home may be later than that stray, and there are minVotes at home for
// every stray.
func isStationary(at point, samples []sample, radio propagation) bool {
	var strays, atHome, maybeSince int
	var lastStray time.Time
	for _, s := range samples {
		if !s.at.within(radio.movingDistance, at) {
			if strays++; strays == 1 {
				lastStray = s.Time
			}
		}
	}
	if strays == 0 {
		return true
	}
	var since site
	for _, s := range samples {
		if !s.at.within(radio.maxApart, at) {
			continue
		}
		atHome++
		if !s.dated() || !s.Time.Before(lastStray) {
			maybeSince++
		}
		if s.Time.After(lastStray) {
			since.addSample(s)
		}
	}
	return since.established || maybeSince >= minVotes && atHome >= minVotes*strays
}
