package units

import (
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func check[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for _, text := range bad {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%q: got %v, %v, want an error that quotes it", text, got, err)
		}
	}
}

func TestSizes(t *testing.T) {
	check(t, ParseSize, map[string]int64{
		"0": 0, "4096": 4096, "010": 10, "12B": 12, "10GiB": 10 << 30, "10gib": 10 << 30, "10Gi": 10 << 30,
		"500MB": 500e6, "500 MB": 500e6, " 500M\r\n": 500e6, "1.5TB": 15e11, ".5KiB": 512, "1.kB": 1000,
		"9223372036854775807": math.MaxInt64,
	}, "", "GB", "-1", "1,5GB", "1e3", "10 gigs", "10Gbit", "1.2.3", "8EiB", "0x10")
}

func TestRates(t *testing.T) {
	check(t, ParseRate, map[string]int64{
		"1000": 1000, "12MB/s": 12e6, "12MB": 12e6, "1MiB/s": 1 << 20, "12MBps": 12e6,
		"100Mbit": 125e5, "100 MBit/s": 125e5, "100Mbps": 125e5, "100Mb/s": 125e5, "1gbps": 125e6,
	}, "", "100M", "100Mb", "100mb", "fast", "-1MB/s", "1MB/h")
}

func TestDurations(t *testing.T) {
	const day = 24 * time.Hour
	check(t, ParseDuration, map[string]time.Duration{
		"90s": 90 * time.Second, "7d": 7 * day, "1d12h": 36 * time.Hour, "1.5d": 36 * time.Hour,
		"2w": 14 * day, "250ms": 250 * time.Millisecond, "5m ": 5 * time.Minute, "0s": 0,
	}, "", "60", "d", "-1s", "1y", "1M", "5min", "1h30", "1,5h", "999999d")
}

func TestEveryDurationSurvivesItsOwnSpelling(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := time.Duration(rapid.Int64Min(0).Draw(t, "nanoseconds"))
		if got, err := ParseDuration(want.String()); got != want || err != nil {
			t.Fatalf("%v: got %v, %v", want, got, err)
		}
	})
}
