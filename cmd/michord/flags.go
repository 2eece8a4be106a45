package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/units"
)

// fromEnvironment sets each of the flags that is not on the command line from the variable
// MICHORD_<FLAG>, unless that is empty.
func fromEnvironment(flags ...*pflag.Flag) error {
	for _, f := range flags {
		name := "MICHORD_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := strings.TrimSpace(os.Getenv(name)); value != "" && !f.Changed {
			if err := f.Value.Set(value); err != nil {
				return michord.ErrInvalid.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

// flagFunc is a flag's value that is parsed by a function. It reports no type or default, so
// the flag's usage text must give them.
type flagFunc func(text string) error

func (s flagFunc) Set(text string) error { return s(text) }
func (s flagFunc) String() string        { return "" }
func (s flagFunc) Type() string          { return "" }

// positiveFlag is a flag that refuses zero. To the packages below, zero means "the default" or
// "no limit", which is not what a user who types it intends.
func positiveFlag[N ~int | ~int64 | ~uint64](to *N, parse func(string) (N, error)) flagFunc {
	return func(text string) (err error) {
		if *to, err = parse(text); err == nil && *to == 0 {
			return errors.New("it must be more than zero")
		}
		return err
	}
}

func sizeFlag(to *int64) flagFunc             { return positiveFlag(to, units.ParseSize) }
func rateFlag(to *int64) flagFunc             { return positiveFlag(to, units.ParseRate) }
func durationFlag(to *time.Duration) flagFunc { return positiveFlag(to, units.ParseDuration) }

// cacheFlag takes a size. Zero turns the cache off, which node.Config spells as a negative size.
func cacheFlag(to *int64) flagFunc {
	return func(text string) error {
		size, err := units.ParseSize(text)
		*to = cmp.Or(size, -1)
		return err
	}
}

func countFlag[N ~int | ~int64 | ~uint64](to *N) flagFunc {
	return positiveFlag(to, func(text string) (N, error) {
		n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
		if err != nil || N(n) < 0 || uint64(N(n)) != n {
			return 0, fmt.Errorf("%.40q is not a whole number above zero", text)
		}
		return N(n), nil
	})
}

func seedFlag(to *uint64) flagFunc {
	return func(text string) (err error) {
		if *to, err = strconv.ParseUint(strings.TrimSpace(text), 10, 64); err != nil {
			return fmt.Errorf("%.40q is not a whole number such as 7", text)
		}
		return nil
	}
}

// listFlag is a flag that takes a list, either separated by commas or by repeating the flag.
func listFlag(to *[]string) flagFunc {
	return func(text string) error {
		for item := range strings.SplitSeq(text, ",") {
			if item = strings.TrimSpace(item); item != "" {
				*to = append(*to, item)
			}
		}
		return nil
	}
}

// pairsFlag is a listFlag of KEY=VALUE.
func pairsFlag[V any](to *map[string]V, parse func(string) (V, error)) flagFunc {
	return func(text string) error {
		for pair := range strings.SplitSeq(text, ",") {
			key, text, ok := strings.Cut(pair, "=")
			if key = strings.TrimSpace(key); !ok {
				return fmt.Errorf("%.40q is not of the form KEY=VALUE", pair)
			}
			if _, twice := (*to)[key]; twice {
				return fmt.Errorf("%.40q is given twice", key)
			}
			value, err := parse(strings.TrimSpace(text))
			if err != nil {
				return err
			}
			if *to == nil {
				*to = map[string]V{}
			}
			(*to)[key] = value
		}
		return nil
	}
}

func parseNumber(text string) (float64, error) {
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, fmt.Errorf("%.40q is not a number such as 2.5", text)
	}
	return n, nil
}

func locationFlag(to **michord.Location) flagFunc {
	return func(text string) error {
		first, second, _ := strings.Cut(text, ",")
		lat, badLat := parseNumber(first)
		lon, badLon := parseNumber(second)
		if badLat != nil || badLon != nil {
			return fmt.Errorf("%.40q is not a latitude and a longitude such as 47.61,-122.33", text)
		}
		*to = &michord.Location{Lat: lat, Lon: lon}
		return nil
	}
}
