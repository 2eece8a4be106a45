package ichnaea

import (
	"encoding/json"
	"math"
	"strings"

	"github.com/michord/michord/internal/table"
)

// scalar is a JSON string or number, as text. Clients put either in place of the
// other. It is empty for null, and for a field that is absent.
type scalar string

func (s *scalar) UnmarshalJSON(value []byte) error {
	text := string(value)
	switch value[0] {
	case 'n':
		text = ""
	case '"':
		if err := json.Unmarshal(value, &text); err != nil {
			return err
		}
	}
	*s = scalar(strings.TrimSpace(text))
	return nil
}

// number is NaN where s is no number.
func (s scalar) number() float64 {
	if n, ok := table.ParseNumber(string(s)); ok {
		return n.Value
	}
	return math.NaN()
}

// size is zero where s is no positive number.
func (s scalar) size() float64 {
	if n := s.number(); n > 0 {
		return n
	}
	return 0
}
