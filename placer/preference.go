package placer

import (
	"math"
	"strconv"
	"strings"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
)

const maxPreferenceBytes = 512

const validPreferences = "auto, load, activity, readers, near, near:LAT,LON, self, uptime, space, min:NAME, max:NAME, successor, " +
	"or a blend such as load=2,uptime=1"

// measure is one thing that nodes can be ranked by.
type measure uint8

const (
	byActivity measure = iota
	byReaders
	byLoad
	byNear
	bySelf
	byPlace
	byUptime
	bySpace
	byMin
	byMax
	byScorer
	bySuccessor
)

var plainMeasures = map[michord.Preference]measure{
	michord.PreferActivity:  byActivity,
	michord.PreferReaders:   byReaders,
	michord.PreferLoad:      byLoad,
	michord.PreferNear:      byNear,
	michord.PreferSelf:      bySelf,
	michord.PreferUptime:    byUptime,
	michord.PreferSpace:     bySpace,
	michord.PreferSuccessor: bySuccessor,
}

var namedMeasures = map[string]measure{"min": byMin, "max": byMax, "func": byScorer}

// term is one part of a preference.
type term struct {
	measure measure
	weight  float64
	name    string           // of the metric or the scorer
	place   michord.Location // for byPlace
}

// preference is a parsed michord.Preference.
type preference struct {
	text  michord.Preference
	terms []term
}

func (p preference) auto() bool { return p.text == michord.PreferAuto }

// only reports whether the preference is m alone.
func (p preference) only(m measure) bool { return len(p.terms) == 1 && p.terms[0].measure == m }

// relative reports whether only the node that took the put can rank by it.
func (p preference) relative() bool {
	for _, t := range p.terms {
		if t.measure == byNear || t.measure == bySelf || t.measure == byScorer {
			return true
		}
	}
	return false
}

// follows reports whether an object's copies move with its own readers.
func follows(p michord.Preference) bool { return p == michord.PreferAuto || p == michord.PreferReaders }

var autoPreference = preference{text: michord.PreferAuto, terms: []term{{measure: byReaders, weight: 1}}}

func parsePreference(given michord.Preference) (preference, error) {
	text := strings.TrimSpace(string(given))
	if text == "" || text == string(michord.PreferAuto) {
		return autoPreference, nil
	}
	if len(text) > maxPreferenceBytes {
		return preference{}, michord.ErrInvalid.Errorf("the preference is %d bytes long: the limit is %d", len(text), maxPreferenceBytes)
	}
	p := preference{text: michord.Preference(text)}
	parts := strings.Split(text, ",")
	for i := 0; i < len(parts); i++ {
		part := strings.TrimSpace(parts[i])
		if strings.HasPrefix(part, "near:") && !strings.Contains(part, "=") && i+1 < len(parts) { // a place has a comma of its own
			i++
			part += "," + parts[i]
		}
		t, err := parseTerm(part)
		if err != nil {
			return preference{}, err
		}
		p.terms = append(p.terms, t)
	}
	for _, t := range p.terms {
		if t.measure == bySuccessor && len(p.terms) > 1 {
			return preference{}, michord.ErrInvalid.Errorf("the preference successor cannot be part of a blend")
		}
	}
	if len(p.terms) == 1 { // its weight means nothing, and "load=1" must be read and repaired as "load" is
		word, _, _ := strings.Cut(text, "=")
		p.text = michord.Preference(strings.TrimSpace(word))
	}
	return p, nil
}

func parseTerm(text string) (t term, err error) {
	const maxWeight = 1e9
	word, weight, weighted := strings.Cut(text, "=")
	word, t.weight = strings.TrimSpace(word), 1
	kind, argument, _ := strings.Cut(word, ":")
	var plain, named bool
	if t.measure, plain = plainMeasures[michord.Preference(word)]; !plain {
		t.measure, named = namedMeasures[kind]
	}
	switch {
	case plain:
	case named:
		t.name = strings.TrimSpace(argument)
		err = nodespec.CheckLabel("name after "+kind+":", t.name)
	case kind == "near":
		t.measure = byPlace
		t.place, err = parsePlace(argument)
	case word == string(michord.PreferAuto):
		err = michord.ErrInvalid.Errorf("the preference auto cannot be part of a blend")
	default:
		err = michord.ErrInvalid.Errorf("%.70q is not a preference: use %s", word, validPreferences)
	}
	if err != nil || !weighted {
		return t, err
	}
	if t.weight, err = strconv.ParseFloat(strings.TrimSpace(weight), 64); err != nil || math.IsNaN(t.weight) || t.weight <= 0 || t.weight > maxWeight {
		return t, michord.ErrInvalid.Errorf("the weight of %s is %.70q: give a positive number up to a billion, as in load=2,uptime=1", word, weight)
	}
	return t, nil
}

func parsePlace(text string) (michord.Location, error) {
	first, second, _ := strings.Cut(text, ",")
	lat, latErr := strconv.ParseFloat(strings.TrimSpace(first), 64)
	lon, lonErr := strconv.ParseFloat(strings.TrimSpace(second), 64)
	if latErr != nil || lonErr != nil {
		return michord.Location{}, michord.ErrInvalid.Errorf("%.70q is not a place: give degrees, as in near:48.86,2.35", text)
	}
	place := michord.Location{Lat: lat, Lon: lon}
	return place, nodespec.CheckLocation(place)
}
