package gateway

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

// byteRange is a part of a body, in the terms of michord.GetOptions.
type byteRange struct{ offset, length int64 }

// unsatisfiable is a range that lies outside every body.
var unsatisfiable = byteRange{offset: math.MaxInt64}

var rangeForm = regexp.MustCompile(`^(\d*)-(\d*)$`)

// parseRange parses a Range header. It reports false if the whole body is to be sent: when
// there is no header and, as HTTP allows, when it has another unit or several ranges.
func parseRange(header string) (byteRange, bool) {
	unit, list, _ := strings.Cut(strings.TrimLeft(header, ", \t"), "=")
	ranges := listElements(list)
	switch {
	case !strings.EqualFold(unit, "bytes") || len(ranges) > 1:
		return byteRange{}, false
	case len(ranges) == 0:
		return unsatisfiable, true
	}
	m := rangeForm.FindStringSubmatch(ranges[0])
	if m == nil {
		return unsatisfiable, true
	}
	// ParseInt gives 0 for no digits and the largest int64 for too many.
	first, _ := strconv.ParseInt(m[1], 10, 64)
	last, _ := strconv.ParseInt(m[2], 10, 64)
	switch {
	case m[1] == "" && last == 0:
		return unsatisfiable, true
	case m[1] == "":
		return byteRange{offset: -last}, true
	case m[2] == "" || last == math.MaxInt64:
		return byteRange{offset: first}, true
	case last < first:
		return unsatisfiable, true
	}
	return byteRange{offset: first, length: last - first + 1}, true
}
