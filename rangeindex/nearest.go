package rangeindex

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/internal/tasks"
)

// podium keeps the k entries nearest to a key.
type podium struct {
	centre Key
	k      int
	// best is in order, and no longer than k, after each trim.
	best []candidate
}

type candidate struct {
	entry
	// distance has the order of the distances: for a place, it is a float's bits.
	distance uint64
}

// offer reports whether the podium was trimmed.
func (p *podium) offer(e *entry) bool {
	c := candidate{*e, gap(p.centre.number, e.Key.number)}
	if p.centre.typ == Geo {
		c.distance = math.Float64bits(sphere.Metres(p.centre.place, e.Key.place))
	}
	if p.best = append(p.best, c); len(p.best) < 2*p.k {
		return false
	}
	p.trim()
	return true
}

func (p *podium) trim() {
	slices.SortFunc(p.best, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.distance, b.distance), compareEntries(&a.entry, &b.entry))
	})
	p.best = slices.CompactFunc(p.best, func(a, b candidate) bool { return compareEntries(&a.entry, &b.entry) == 0 })
	p.best = p.best[:min(len(p.best), p.k)]
}

// tighten shrinks a circle to the last of a full podium, which is trimmed.
func (p *podium) tighten(c *circle) {
	if len(p.best) == p.k {
		c.metres = min(c.metres, math.Float64frombits(p.best[p.k-1].distance))
	}
}

// nearest yields the entries nearest to q.Near, the nearest first.
func (o *op) nearest(q Query, yield func(*entry) error) error {
	p := podium{centre: q.Near, k: max(q.K, 1)}
	within := cmp.Or(q.Within, math.Inf(1))
	if q.Near.typ == Geo {
		if err := o.nearestPlaces(q, &p, within); err != nil {
			return err
		}
	} else {
		from, to := reach(q.Near.number, within)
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

// nearestPlaces takes the neighbours along the curve, which bound the distance,
// and then searches the circle that they leave.
func (o *op) nearestPlaces(q Query, p *podium, within float64) error {
	at := o.space.label(q.Near)
	if err := o.neighbours(q, p, span{hi: at}, span{lo: at}); err != nil {
		return err
	}
	p.best = slices.DeleteFunc(p.best, func(c candidate) bool { return math.Float64frombits(c.distance) > within })
	c := &circle{&o.space, q.Near.place, within}
	p.tighten(c)
	err := o.each(scan{region: area{c}, sequential: q.Sequential, aor: q.AoR}, func(e *entry) error {
		if p.offer(e) {
			p.tighten(c)
		}
		return nil
	})
	p.trim()
	return err
}

// neighbours offers the last k entries of one region, and the first k of another.
func (o *op) neighbours(q Query, p *podium, before, after region) error {
	type side struct {
		scan
		found []entry
	}
	sides := []*side{{scan: scan{region: before, reverse: true}}, {scan: scan{region: after}}}
	err := cmp.Or(tasks.Map(sides, len(sides), func(s *side) error {
		s.brief, s.sequential, s.aor = true, q.Sequential, q.AoR
		err := o.each(s.scan, func(e *entry) error {
			if s.found = append(s.found, *e); len(s.found) == p.k {
				return errEnough
			}
			return nil
		})
		if errors.Is(err, errEnough) {
			return nil
		}
		return err
	})...)
	for _, s := range sides {
		for i := range s.found {
			p.offer(&s.found[i])
		}
	}
	p.trim()
	return err
}
