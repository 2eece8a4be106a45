package topology

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/michord/michord"
)

// Unit is the unit of a file's values. The empty Unit asks for detection.
type Unit string

// The units that a file may use.
const (
	Seconds      Unit = "s"
	Milliseconds Unit = "ms"
	Microseconds Unit = "us"
)

var microsPer = map[Unit]float64{Seconds: 1e6, Milliseconds: 1e3, Microseconds: 1}

// ParseUnit reads "s", "ms" or "us", or a longer spelling of one, in any case.
// Empty text gives the empty Unit, and anything else is [michord.ErrInvalid].
func ParseUnit(text string) (Unit, error) {
	unit := unitNamed(strings.ToLower(text))
	if unit == "" && text != "" {
		return "", michord.ErrInvalid.Errorf("the unit %.40q is unknown: use s, ms or us", text)
	}
	return unit, nil
}

// unitNamed returns the unit that a lower-case word spells, if any.
func unitNamed(word string) Unit {
	switch word {
	case "s", "sec", "secs", "second", "seconds":
		return Seconds
	case "ms", "msec", "msecs", "millis", "millisecond", "milliseconds":
		return Milliseconds
	case "us", "\u00b5s", "\u03bcs", "usec", "usecs", "micros", "microsecond", "microseconds":
		return Microseconds
	}
	return ""
}

// unitOfHeading finds the unit that ends a heading such as "rtt_ms" or "RTT (s)".
func unitOfHeading(heading string) Unit {
	w := words(heading)
	if len(w) == 0 || rankRTTHeading(heading) <= unknownHeading {
		return ""
	}
	return unitNamed(w[len(w)-1])
}

// unitOfCell returns the unit if the cell holds nothing else, as in "ms" or "[s]".
func unitOfCell(text string) Unit { return unitNamed(strings.Trim(normalize(text), "()[] .")) }

var unitPhrase = regexp.MustCompile(`(?:\bin |\bunits?[:=] ?|[(\[])(\pL+)`)

// unitOfTitle finds the unit in a title such as "Latency in ms". A title is
// prose, so "every 30 seconds" and "hosts in US cities" must not count.
func unitOfTitle(title string) Unit {
	for _, match := range unitPhrase.FindAllStringSubmatch(strings.ToLower(title), -1) {
		if word := match[1]; word != "us" && word != "s" && word != "second" && unitNamed(word) != "" {
			return unitNamed(word)
		}
	}
	return ""
}

// unitOfMedian returns the one unit that puts the median RTT between a
// millisecond and a second, as it is on any wide-area network.
func unitOfMedian(median float64) (Unit, error) {
	switch {
	case median < 1:
		return Seconds, nil
	case median < 1e3:
		return Milliseconds, nil
	case median < 1e6:
		return Microseconds, nil
	}
	return "", fmt.Errorf("the median value is %.4g, which is over a second even in microseconds: convert the values, or confirm with --unit us", median)
}
