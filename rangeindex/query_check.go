package rangeindex

import (
	"cmp"
	"slices"

	"github.com/michord/michord"
)

// checkQuery refuses a query that makes no sense for the index.
func (s Spec) checkQuery(q Query) error {
	ranged, near := q.From.typ != "" || q.To.typ != "", q.Near.typ != ""
	ways := slices.DeleteFunc([]bool{ranged, q.Prefix != "", q.Box != nil, near, q.Min, q.Max}, func(used bool) bool { return !used })
	switch {
	case len(ways) > 1:
		return michord.ErrInvalid.Errorf("a query selects in one way: give a range, a prefix, a box, a key to be near, min or max")
	case s.Key == Geo && (ranged || q.Min || q.Max):
		return michord.ErrInvalid.Errorf("places have no order: query a geo index by a box or by nearness")
	case s.Key != String && q.Prefix != "":
		return michord.ErrInvalid.Errorf("only string keys have prefixes, and the index's keys are %s", s.Key)
	case s.Key != Geo && q.Box != nil:
		return michord.ErrInvalid.Errorf("only geo keys lie in boxes, and the index's keys are %s", s.Key)
	case s.Key == String && near:
		return michord.ErrInvalid.Errorf("strings have no distance: query from a key with a limit instead")
	case !near && (q.K != 0 || q.Within != 0):
		return michord.ErrInvalid.Errorf("k and within need a key to be near")
	case q.Reverse && (near || q.Min || q.Max):
		return michord.ErrInvalid.Errorf("nearness, min and max have their own order: leave out reverse")
	}
	return cmp.Or(s.checkNumbers(q), s.checkBounds(q))
}

func (s Spec) checkNumbers(q Query) error {
	switch {
	case q.K < 0 || q.K > MaxNearest:
		return michord.ErrInvalid.Errorf("k is %d: ask for 1 to %d nearest items", q.K, MaxNearest)
	case !(q.Within >= 0):
		return michord.ErrInvalid.Errorf("%g is not a distance", q.Within)
	case q.Limit < 0:
		return michord.ErrInvalid.Errorf("the limit of %d items is negative", q.Limit)
	case !(q.AoR >= 0 && q.AoR <= 1):
		return michord.ErrInvalid.Errorf("an accuracy of results of %g is not between 0 and 1", q.AoR)
	case q.AoR != 0 && s.Kind != DAST:
		return michord.ErrInvalid.Errorf("only a DAST trades accuracy of results for gets, and the index's kind is %s", s.Kind)
	}
	return nil
}

func (s Spec) checkBounds(q Query) error {
	keys := []Key{q.From, q.To, q.Near}
	if q.Prefix != "" {
		keys = append(keys, StringKey(q.Prefix))
	}
	for _, k := range keys {
		if k.typ != "" {
			if err := s.checkBound(k); err != nil {
				return err
			}
		}
	}
	if q.From.typ != "" && q.To.typ != "" && (q.From.number > q.To.number || q.From.text > q.To.text) {
		return michord.ErrInvalid.Errorf("the range from %.60q to %.60q runs backwards: swap its ends", q.From, q.To)
	}
	if q.Box != nil {
		return q.Box.check()
	}
	return nil
}
