package placelab

import (
	"slices"
	"time"
)

const (
	// quorum is the fewest readings of which a majority survives one wild one.
	quorum = 3
	// stay is how long a beacon must be heard at a place to live there. What
	// travels with a person or a vehicle seldom stays for a whole day.
	stay = 24 * time.Hour
	// maxSites bounds the work on a beacon that is heard everywhere.
	maxSites = 16
)

// site is the evidence that a beacon is at one place. It is given samples from the latest to the earliest.
type site struct {
	centre
	votes  int
	latest time.Time
	// lasting means a quorum of readings over a stay, or a dated survey.
	lasting bool
}

// votes lets a survey outweigh stray readings, but not a run of them.
func (s sample) votes() int {
	if s.Surveyed {
		return quorum
	}
	return 1
}

func (s *site) hear(r sample) {
	if s.votes == 0 {
		s.latest = r.Time
	}
	s.add(r.at, 1)
	s.votes += r.votes()
	if r.dated() && (r.Surveyed || s.votes >= quorum && s.latest.Sub(r.Time) >= stay) {
		s.lasting = true
	}
}

// findHome goes back in time until the site with most votes is a lasting one, so
// that a day at a new address outweighs years at the old. If none is, the most
// votes win. There is always a sample within radio.apart of the result.
func findHome(samples []sample, radio propagation) point {
	byVotes := func(a, b *site) int { return a.votes - b.votes }
	var sites []*site
	var home *site
	for _, s := range samples {
		i := slices.IndexFunc(sites, func(known *site) bool { return s.at.within(radio.apart, known.point()) })
		if i < 0 {
			if len(sites) == maxSites {
				least := slices.Index(sites, slices.MinFunc(sites, byVotes))
				sites = slices.Delete(sites, least, least+1)
			}
			i, sites = len(sites), append(sites, &site{})
		}
		sites[i].hear(s)
		if home = slices.MaxFunc(sites, byVotes); home.lasting {
			break
		}
	}
	return home.point()
}

// settled reports whether a beacon has outlived its strays: the readings that
// are more than radio.moving from its position. It has if it has lasted at home
// since the latest stray. It also has if a quorum at home may be later than
// that stray, and there is a quorum at home for each stray.
func settled(at point, samples []sample, radio propagation) bool {
	var strays, atHome, maybeSince int
	var lastStray time.Time
	for _, s := range samples {
		if !s.at.within(radio.moving, at) {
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
		if !s.at.within(radio.apart, at) {
			continue
		}
		atHome++
		if !s.dated() || !s.Time.Before(lastStray) {
			maybeSince++
		}
		if s.Time.After(lastStray) {
			since.hear(s)
		}
	}
	return since.lasting || maybeSince >= quorum && atHome >= quorum*strays
}
