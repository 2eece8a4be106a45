package rangeindex

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/internal/tasks"
)

// nearestSet keeps the k entries that are nearest to a key.
type nearestSet struct {
	centre Key
	k      int
	// best holds the candidates. After a trim it is sorted, and has at most k.
	best []candidate
}

type candidate struct {
	entry
	// distance sorts as the real distances do. For a location it is the bits of a float, which
	// sort like the float itself because it is never negative.
	distance uint64
}

// add adds a candidate, and reports whether that caused a trim.
func (p *nearestSet) add(e *entry) bool {
	c := candidate{*e, absDiff(p.centre.number, e.Key.number)}
	if p.centre.typ == Geo {
		c.distance = math.Float64bits(sphere.Metres(p.centre.location, e.Key.location))
	}
	if p.best = append(p.best, c); len(p.best) < 2*p.k {
		return false
	}
	p.trim()
	return true
}

// trim sorts the candidates, and keeps the nearest k distinct ones.
func (p *nearestSet) trim() {
	slices.SortFunc(p.best, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.distance, b.distance), compareEntries(&a.entry, &b.entry))
	})
	p.best = slices.CompactFunc(p.best, func(a, b candidate) bool { return compareEntries(&a.entry, &b.entry) == 0 })
	p.best = p.best[:min(len(p.best), p.k)]
}

// shrink reduces a circle's radius to the distance of the kth candidate, if there are that
// many. The set must just have been trimmed.
func (p *nearestSet) shrink(c *circle) {
	if len(p.best) == p.k {
		c.metres = min(c.metres, math.Float64frombits(p.best[p.k-1].distance))
	}
}

// nearest yields the entries nearest to q.Near, the nearest first.
func (o *op) nearest(q Query, yield func(*entry) error) error {
	p := nearestSet{centre: q.Near, k: max(q.K, 1)}
	within := cmp.Or(q.Within, math.Inf(1))
	if q.Near.typ == Geo {
		if err := o.nearestPlaces(q, &p, within); err != nil {
			return err
		}
	} else {
		from, to := keysWithin(q.Near.number, within)
		if err := o.neighbours(q, &p, o.between(from, q.Near), o.between(q.Near, to)); err != nil {
			return err
		}
	}
	for i := range p.best {
		if err := yield(&p.best[i].entry); err != nil {
			return err
		}
	}
	return nil
}

// nearestPlaces finds the nearest locations. It first takes the k neighbours on each side
// along the curve. They bound the distance to the true nearest, so it then searches a circle
// of that radius.
func (o *op) nearestPlaces(q Query, p *nearestSet, within float64) error {
	at := o.space.label(q.Near)
	if err := o.neighbours(q, p, span{hi: at}, span{lo: at}); err != nil {
		return err
	}
	p.best = slices.DeleteFunc(p.best, func(c candidate) bool { return math.Float64frombits(c.distance) > within })
	c := &circle{&o.space, q.Near.location, within}
	p.shrink(c)
	err := o.scanEntries(scan{region: area{c}, sequential: q.Sequential, aor: q.AoR}, func(e *entry) error {
		if p.add(e) {
			p.shrink(c)
		}
		return nil
	})
	p.trim()
	return err
}

// neighbours adds to p the last k entries of the region before, and the first k of the region
// after.
func (o *op) neighbours(q Query, p *nearestSet, before, after region) error {
	type side struct {
		scan
		found []entry
	}
	sides := []*side{{scan: scan{region: before, reverse: true}}, {scan: scan{region: after}}}
	err := cmp.Or(tasks.Map(sides, len(sides), func(s *side) error {
		s.mayStopEarly, s.sequential, s.aor = true, q.Sequential, q.AoR
		err := o.scanEntries(s.scan, func(e *entry) error {
			if s.found = append(s.found, *e); len(s.found) == p.k {
				return errStop
			}
			return nil
		})
		if errors.Is(err, errStop) {
			return nil
		}
		return err
	})...)
	for _, s := range sides {
		for i := range s.found {
			p.add(&s.found[i])
		}
	}
	p.trim()
	return err
}
