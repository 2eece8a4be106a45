package table

import (
	"encoding/json"
	"math"
	"strings"
)

// Scalar is a JSON string or number as trimmed text, like a cell: writers put
// either in place of the other. It is empty for null, and for an absent field.
type Scalar string

// UnmarshalJSON takes any value. A list or an object is then no number.
func (s *Scalar) UnmarshalJSON(value []byte) error {
	text := string(value)
	switch {
	case text == "null":
		text = ""
	case strings.HasPrefix(text, `"`):
		if err := json.Unmarshal(value, &text); err != nil {
			return err
		}
	}
	*s = Scalar(strings.TrimFunc(text, isInvisible))
	return nil
}

// Number is NaN where s is no number.
func (s Scalar) Number() float64 {
	if n, ok := ParseNumber(string(s)); ok {
		return n.Value
	}
	return math.NaN()
}

// Size is zero where s is no positive number.
func (s Scalar) Size() float64 {
	if n := s.Number(); n > 0 {
		return n
	}
	return 0
}
