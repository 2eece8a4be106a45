package units

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var distanceForm = regexp.MustCompile(`^` + number + ` ?((?i:m|km|mi))$`)

var metresIn = map[string]float64{"m": 1, "km": 1000, "mi": 1609.344}

// ParseDistance returns the metres in a distance such as "500m", "5km" or "3mi".
func ParseDistance(text string) (float64, error) {
	m := distanceForm.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return 0, fmt.Errorf("%.40q is not a distance: write it like 500m, 5km or 3mi", text)
	}
	n, err := strconv.ParseFloat(m[1], 64)
	return n * metresIn[strings.ToLower(m[2])], err
}
