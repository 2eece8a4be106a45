package table

import (
	"encoding/json"
	"math"
	"strings"
)

// Scalar is a JSON string or number as trimmed text, like a cell, since writers often put one
// in place of the other. It is empty for null, and for an absent field.
type Scalar string

// UnmarshalJSON accepts any value. A list or an object is kept as its text, which is not a
// number.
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

// Number returns s as a number, or NaN if it is not one.
func (s Scalar) Number() float64 {
	if n, ok := ParseNumber(string(s)); ok {
		return n.Value
	}
	return math.NaN()
}

// Size returns s as a number if it is a positive one, and otherwise zero.
func (s Scalar) Size() float64 {
	if n := s.Number(); n > 0 {
		return n
	}
	return 0
}
