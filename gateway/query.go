package gateway

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/units"
)

// query is the parameters of a request. An empty parameter counts as absent, unless it is a
// flag.
type query struct{ url.Values }

// parseQuery parses a query string, and refuses unknown or repeated parameters. Otherwise a
// misspelled "where" could put a body where it must never be.
func parseQuery(raw string, known []string) (query, error) {
	if raw == "" {
		return query{}, nil
	}
	values, err := url.ParseQuery(raw)
	if err != nil {
		return query{}, michord.ErrInvalid.Errorf("the query is malformed (%w): percent-encode its values", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case len(known) == 0:
			return query{}, michord.ErrInvalid.Errorf(`the parameter %.40q is unknown: this route takes none, and a "?" in a key is written %%3F`, name)
		case !slices.Contains(known, name):
			return query{}, michord.ErrInvalid.Errorf(`the parameter %.40q is unknown: this route takes %s, and a "?" in a key is written %%3F`, name, strings.Join(known, ", "))
		case len(values[name]) > 1:
			return query{}, michord.ErrInvalid.Errorf("the parameter %q is given %d times: give it once", name, len(values[name]))
		}
	}
	return query{values}, nil
}

// flag returns a boolean parameter. A bare "?name" is true.
func (q query) flag(name string) (bool, error) {
	text := q.Get(name)
	if text == "" {
		return q.Has(name), nil
	}
	on, err := strconv.ParseBool(text)
	if err != nil {
		return false, michord.ErrInvalid.Errorf("%s=%.40q is neither true nor false", name, text)
	}
	return on, nil
}

// count returns a parameter between 1 and most, or zero if it is absent.
func (q query) count(name string, most int) (int, error) {
	text := q.Get(name)
	if text == "" {
		return 0, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > most {
		return 0, michord.ErrInvalid.Errorf("%s=%.40q is not a number from 1 to %d", name, text, most)
	}
	return n, nil
}

func (q query) duration(name string) (time.Duration, error) {
	text := q.Get(name)
	if text == "" {
		return 0, nil
	}
	d, err := units.ParseDuration(text)
	switch {
	case err != nil:
		return 0, michord.ErrInvalid.Errorf("%s: %w", name, err)
	case d == 0:
		return 0, michord.ErrInvalid.Errorf("%s is zero: give a longer one, or leave it out", name)
	}
	return d, nil
}
