package table

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Only years in this range are believed, since unset clocks read 1970, 1980, 2000 or 2080. The
// bounds are fixed, so that a file means the same whenever it is read.
const firstYear, lastYear = 2001, 2079

var (
	dateAndTime = regexp.MustCompile(`^(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})[-/., ]{1,2}(\d{1,4})\.?` +
		`(?:[t ,_]+(\d{1,2})[:.](\d{1,2})(?:[:.](\d{1,2})(?:[.,](\d{1,9}))?)? ?([ap]m)? ?(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?)?$`)
	months = []string{"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"}
)

// ParseTime parses a date with or without a time of day, a Unix time in seconds or
// milliseconds, or a spreadsheet's count of days. A time with no zone is taken as UTC. The
// result is in UTC. It is zero if the cell is unreadable, comes from an unset clock, or is
// ambiguous, like 01/02/2024.
func ParseTime(cell string) time.Time {
	var t time.Time
	if n, ok := ParseNumber(cell); ok {
		t = numericTime(n.Value)
	} else if parts := dateAndTime.FindStringSubmatch(strings.ToLower(strings.Join(strings.Fields(cell), " "))); parts != nil {
		t = textTime(parts[1:5], parts[5:10], parts[10:])
	}
	if t = t.UTC(); t.Year() < firstYear || t.Year() > lastYear {
		return time.Time{}
	}
	return t
}

// numericTime converts a number to a time, and infers the unit from its size. That works
// because the believable years span less than a factor of a thousand in any unit.
func numericTime(n float64) time.Time {
	const unixEpochDay, secondsADay = 25569, 24 * 60 * 60
	switch {
	case n < 0 || n > 1e13:
		return time.Time{}
	case n > 1e11:
		return time.UnixMilli(int64(n))
	case n < 1e5 && n != float64(int64(n)):
		// A whole number so small is as likely to count from a logger's start.
		return time.Unix(int64((n-unixEpochDay)*secondsADay+0.5), 0)
	}
	return time.UnixMilli(int64(n*1000 + 0.5))
}

// textTime builds a time from the groups that dateAndTime matched.
func textTime(date, clock, zone []string) time.Time {
	year, month, day := orderDate(date[0], date[1], date[2], date[3])
	hour, minute, second := digits(clock[0]), digits(clock[1]), digits(clock[2])
	switch clock[4] {
	case "am":
		hour %= 12
	case "pm":
		hour = hour%12 + 12
	}
	t := time.Date(year, time.Month(month), day, hour, minute, second, digits((clock[3] + "000000000")[:9]), time.UTC)
	if int(t.Month()) != month || t.Day() != day || t.Hour() != hour || t.Minute() != minute {
		return time.Time{} // some part overflowed
	}
	offset := time.Duration(digits(zone[1]))*time.Hour + time.Duration(digits(zone[2]))*time.Minute
	if zone[0] == "-" {
		offset = -offset
	}
	return t.Add(-offset)
}

// orderDate decides which of a date's three parts is which. It returns zeros if that is
// ambiguous.
func orderDate(first, separator, second, third string) (year, month, day int) {
	a, b, year := digits(first), digits(second), digits(third)
	if len(third) == 2 {
		year += 2000
	}
	switch {
	case monthNamed(first) > 0:
		return year, monthNamed(first), b
	case len(first) == 4:
		return a, max(b, monthNamed(second)), digits(third)
	case monthNamed(second) > 0:
		return year, monthNamed(second), a
	case separator == ".": // nobody puts the month first with points
		return year, b, a
	case len(third) != 4: // the year could be at either end
	case a > 12 || a == b:
		return year, b, a
	case b > 12:
		return year, a, b
	}
	return 0, 0, 0
}

// monthNamed returns the number of the month whose English name begins as word does, or 0.
func monthNamed(word string) int { return 1 + slices.Index(months, word[:min(len(word), 3)]) }

// digits parses a number. It returns 0 for a word, and for the empty string.
func digits(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}
