package topology

import (
	"regexp"
	"slices"
	"strings"
)

var (
	camelHump = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	word      = regexp.MustCompile(`[\pL\pN]+`)
)

// words splits a heading such as "avgRTT (ms)" or "avg_rtt_ms" into "avg", "rtt" and "ms".
func words(heading string) []string {
	return word.FindAllString(strings.ToLower(camelHump.ReplaceAllString(heading, "$1 $2")), -1)
}

// The words that headings use.
var (
	sourceWords = strings.Fields("source src from origin sender")
	targetWords = strings.Fields("target dst dest destination to receiver")

	rttWords    = strings.Fields("rtt rtts latency latencies ping delay roundtrip trip avgrtt meanrtt")
	medianWords = strings.Fields("median med p50")
	meanWords   = strings.Fields("mean avg average")
	minWords    = strings.Fields("min minimum best")
	tailWords   = strings.Fields("max maximum worst p10 p25 p75 p90 p95 p99")
	otherWords  = strings.Fields(`jitter loss lost std stddev stdev sd dev mdev deviation var variance count samples sent received
		bandwidth throughput mbps distance km miles hops ttl timestamp date id owd way oneway latitude longitude lon lng`)
)

func mentions(heading, vocabulary []string) bool {
	return slices.ContainsFunc(heading, func(w string) bool { return slices.Contains(vocabulary, w) })
}

// headingRank orders headings by how likely their column is to be the RTT, from least to most.
type headingRank int

const (
	otherHeading headingRank = iota // certainly something else
	unknownHeading
	tailHeading
	minHeading
	unitHeading // only a unit says that it is a time
	meanHeading
	medianHeading
	rttHeading
)

func rankRTTHeading(heading string) headingRank {
	w := words(heading)
	named := mentions(w, rttWords)
	timed := len(w) > 0 && unitNamed(w[len(w)-1]) != "" && (len(w) == 1 || w[len(w)-1] != "us" || slices.Contains(w, "time"))
	switch {
	case mentions(w, otherWords):
		return otherHeading
	case !named && !timed && len(w) != 1:
		return unknownHeading // "avg" alone is an RTT, but not "avg price"
	case mentions(w, tailWords):
		return tailHeading
	case mentions(w, minWords):
		return minHeading
	case mentions(w, meanWords):
		return meanHeading
	case mentions(w, medianWords):
		return medianHeading
	case named:
		return rttHeading
	case timed:
		return unitHeading
	}
	return unknownHeading
}

// namedEndpoints finds the columns that a header calls the source and the target.
func namedEndpoints(header []string) (from, to int, ok bool) {
	find := func(these, those []string) int {
		return slices.IndexFunc(header, func(heading string) bool {
			w := words(heading)
			return mentions(w, these) && !mentions(w, those) && !mentions(w, rttWords) && !slices.Contains(w, "port")
		})
	}
	from, to = find(sourceWords, targetWords), find(targetWords, sourceWords)
	return from, to, from >= 0 && to >= 0
}
