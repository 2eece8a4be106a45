package main

import (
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

// fromEnvironment sets each flag that the command line left out from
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

// setter is a flag whose usage text names its own form and default.
type setter func(text string) error

func (s setter) Set(text string) error { return s(text) }
func (s setter) String() string        { return "" }
func (s setter) Type() string          { return "" }

// positiveFlag refuses zero, which means "the default" or "no limit" to the
// packages below, and the opposite to whoever types it.
func positiveFlag[N ~int | ~int64 | ~uint64](to *N, parse func(string) (N, error)) setter {
	return func(text string) (err error) {
		if *to, err = parse(text); err == nil && *to == 0 {
			return errors.New("it must be more than zero")
		}
		return err
	}
}

func sizeFlag(to *int64) setter             { return positiveFlag(to, units.ParseSize) }
func rateFlag(to *int64) setter             { return positiveFlag(to, units.ParseRate) }
func durationFlag(to *time.Duration) setter { return positiveFlag(to, units.ParseDuration) }

func countFlag[N ~int | ~int64 | ~uint64](to *N) setter {
	return positiveFlag(to, func(text string) (N, error) {
		n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
		if err != nil || N(n) < 0 || uint64(N(n)) != n {
			return 0, fmt.Errorf("%.40q is not a whole number above zero", text)
		}
		return N(n), nil
	})
}

func seedFlag(to *uint64) setter {
	return func(text string) (err error) {
		if *to, err = strconv.ParseUint(strings.TrimSpace(text), 10, 64); err != nil {
			return fmt.Errorf("%.40q is not a whole number such as 7", text)
		}
		return nil
	}
}

// listFlag takes values that are separated by commas, or given one by one.
func listFlag(to *[]string) setter {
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
func pairsFlag[V any](to *map[string]V, parse func(string) (V, error)) setter {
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

func locationFlag(to **michord.Location) setter {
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
