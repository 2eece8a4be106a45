package nodespec

import (
	"errors"
	"strings"
	"testing"

	"github.com/michord/michord"
)

// wantProblem checks that err is ErrInvalid and says problem, or is nil if that is empty.
func wantProblem(t *testing.T, input string, err error, problem string) {
	t.Helper()
	if problem == "" && err != nil || problem != "" && (!errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), problem)) {
		t.Errorf("%q: got %v, want %q", input, err, problem)
	}
}

func TestCheckLabel(t *testing.T) {
	for label, problem := range map[string]string{
		"eu-west:1":             "",
		"São Paulo":             "",
		strings.Repeat("x", 64): "",
		strings.Repeat("é", 33): "longer than 64 bytes",
		"":                      "is empty",
		"a,b":                   `has a ","`,
		"a=b":                   `an "="`,
		" a":                    "space",
		"a ":                    "space",
		"a\nb":                  "cannot be printed",
		"\x1b[2J":               "cannot be printed",
		"a\u202eb":              "cannot be printed",
		"\xff":                  "cannot be printed",
	} {
		wantProblem(t, label, CheckLabel("zone", label), problem)
	}
}

func TestCheckCustomChecksNames(t *testing.T) {
	wantProblem(t, "a metric's name", CheckCustom(map[string]float64{"a=b": 1}), "the metric")
}
