package placer

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/nodespec"
)

const maxPreferenceBytes = 512

const validPreferences = "auto, load, activity, readers, near, near:LAT,LON, self, uptime, space, min:NAME, max:NAME, successor, " +
	"or a blend such as load=2,uptime=1"

// criterion is one thing that nodes can be ranked by.
type criterion uint8

const (
	byActivity criterion = iota
	byReaders
	byLoad
	byNear
	bySelf
	byLocation
	byUptime
	bySpace
	byMin
	byMax
	byScorer
	bySuccessor
)

// plainCriteria are those that take no argument.
var plainCriteria = map[michord.Preference]criterion{
	michord.PreferActivity:  byActivity,
	michord.PreferReaders:   byReaders,
	michord.PreferLoad:      byLoad,
	michord.PreferNear:      byNear,
	michord.PreferSelf:      bySelf,
	michord.PreferUptime:    byUptime,
	michord.PreferSpace:     bySpace,
	michord.PreferSuccessor: bySuccessor,
}

// namedCriteria are those that take a name, as in min:price.
var namedCriteria = map[string]criterion{"min": byMin, "max": byMax, "func": byScorer}

// term is one part of a preference. A blend has several.
type term struct {
	criterion criterion
	weight    float64
	name      string           // of the metric or the scorer
	location  michord.Location // for byLocation
}

// preference is a parsed michord.Preference. Its text is what a pointer records.
type preference struct {
	text  michord.Preference
	terms []term
}

func (p preference) auto() bool { return p.text == michord.PreferAuto }

// only reports whether the preference is c alone.
func (p preference) only(c criterion) bool { return len(p.terms) == 1 && p.uses(c) }

// uses reports whether one of the preference's terms is c.
func (p preference) uses(c criterion) bool {
	return slices.ContainsFunc(p.terms, func(t term) bool { return t.criterion == c })
}

// scorers returns the names of the scoring functions that the preference uses.
func (p preference) scorers() (names []string) {
	for _, t := range p.terms {
		if t.criterion == byScorer {
			names = append(names, t.name)
		}
	}
	return names
}

// relativeToPublisher reports whether the ranking depends on the node that took the put: on
// its RTTs, or on its scorers.
func (p preference) relativeToPublisher() bool {
	return p.uses(byNear) || p.uses(bySelf) || p.uses(byScorer)
}

// followsReaders reports whether an object's copies move toward its own readers.
func followsReaders(p michord.Preference) bool {
	return p == michord.PreferAuto || p == michord.PreferReaders
}

var autoPreference = preference{text: michord.PreferAuto, terms: []term{{criterion: byReaders, weight: 1}}}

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
		if strings.HasPrefix(part, "near:") && !strings.Contains(part, "=") && i+1 < len(parts) { // a location has a comma of its own
			i++
			part += "," + parts[i]
		}
		t, err := parseTerm(part)
		if err != nil {
			return preference{}, err
		}
		p.terms = append(p.terms, t)
	}
	if p.uses(bySuccessor) && len(p.terms) > 1 {
		return preference{}, michord.ErrInvalid.Errorf("the preference successor cannot be part of a blend")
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
	if t.criterion, plain = plainCriteria[michord.Preference(word)]; !plain {
		t.criterion, named = namedCriteria[kind]
	}
	switch {
	case plain:
	case named:
		t.name = strings.TrimSpace(argument)
		err = nodespec.CheckLabel("name after "+kind+":", t.name)
	case kind == "near":
		t.criterion = byLocation
		t.location, err = parseLocation(argument)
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

func parseLocation(text string) (michord.Location, error) {
	first, second, _ := strings.Cut(text, ",")
	lat, latErr := strconv.ParseFloat(strings.TrimSpace(first), 64)
	lon, lonErr := strconv.ParseFloat(strings.TrimSpace(second), 64)
	if latErr != nil || lonErr != nil {
		return michord.Location{}, michord.ErrInvalid.Errorf("%.70q is not a place: give degrees, as in near:48.86,2.35", text)
	}
	location := michord.Location{Lat: lat, Lon: lon}
	return location, nodespec.CheckLocation(location)
}
