// Package units reads sizes, rates and durations as people write them.
//
// It refuses what it would have to guess at: "1,5GB", a rate that may be in
// bits or in bytes, a duration without a unit.
package units

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
)

// number matches a decimal number. Its limits on digits keep the arithmetic cheap, whatever the
// input.
const number = `(\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})`

var (
	sizeForm = regexp.MustCompile(`^` + number + ` ?(?i:([kmgtpe]i?)?b?)$`)
	rateForm = regexp.MustCompile(`^` + number + ` ?(?:((?i:[kmgt]i?))?(B|Bps|B/s|bps|b/s|(?i:bits?(?:/s)?)))?$`)
	termForm = regexp.MustCompile(`^` + number + `(ns|us|µs|μs|ms|s|m|h|d|w)`)
)

var durationUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond,
	"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour,
	"d": 24 * time.Hour, "w": 7 * 24 * time.Hour,
}

// ParseSize returns the bytes in a size such as "10GiB", "500MB" or "4096".
func ParseSize(text string) (int64, error) {
	m := sizeForm.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return 0, fmt.Errorf("%.40q is not a size: write it like 10GiB, 500MB or 1.5TB", text)
	}
	return toInt64(text, scaled(m[1], prefixValue(m[2])))
}

// ParseRate returns the bytes a second in a rate such as "100Mbit/s", "1Gbps"
// or "12MB/s". A bare number is in bytes a second.
func ParseRate(text string) (int64, error) {
	m := rateForm.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return 0, fmt.Errorf("%.40q is not a rate: write it like 100Mbit/s or 12MB/s", text)
	}
	rate := scaled(m[1], prefixValue(m[2]))
	if unit := m[3]; strings.HasPrefix(unit, "b") || strings.HasPrefix(strings.ToLower(unit), "bit") {
		rate.Quo(rate, big.NewRat(8, 1))
	}
	return toInt64(text, rate)
}

// ParseDuration is like [time.ParseDuration], except that it accepts days and weeks, as in
// "7d" or "1d12h", and no sign.
func ParseDuration(text string) (time.Duration, error) {
	total := new(big.Rat)
	for rest := strings.TrimSpace(text); ; {
		m := termForm.FindStringSubmatch(rest)
		if m == nil {
			return 0, fmt.Errorf("%.40q is not a duration: write it like 90s, 15m, 12h or 7d", text)
		}
		total.Add(total, scaled(m[1], int64(durationUnits[m[2]])))
		if rest = rest[len(m[0]):]; rest == "" {
			nanos, err := toInt64(text, total)
			return time.Duration(nanos), err
		}
	}
}

// prefixValue is the value of a prefix such as "k" or "Gi".
func prefixValue(prefix string) int64 {
	if prefix == "" {
		return 1
	}
	base, value := int64(1000), int64(1)
	if strings.HasSuffix(strings.ToLower(prefix), "i") {
		base = 1024
	}
	for range strings.IndexByte("kmgtpe", strings.ToLower(prefix)[0]) + 1 {
		value *= base
	}
	return value
}

// scaled returns decimal times unit, exactly. decimal must match the pattern number.
func scaled(decimal string, unit int64) *big.Rat {
	r, _ := new(big.Rat).SetString(decimal)
	return r.Mul(r, big.NewRat(unit, 1))
}

func toInt64(text string, r *big.Rat) (int64, error) {
	n := new(big.Int).Quo(r.Num(), r.Denom())
	if !n.IsInt64() {
		return 0, fmt.Errorf("%.40q is too large", text)
	}
	return n.Int64(), nil
}
