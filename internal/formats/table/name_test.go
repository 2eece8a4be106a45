package table

import "testing"

func TestName(t *testing.T) {
	for cell, want := range map[string]string{
		"Sa\u0303o\u00a0 Paulo":     "São Paulo",
		"padded \x00\x00":           "padded",
		"in\x00side":                `in\x00side`,
		"two\nlines":                "two lines",
		"\x1b]0;title\a":            `\x1b]0;title\a`,
		"\u009b2J":                  `\u009b2J`,
		"\u202etxt":                 `\u202etxt`,
		"東京 \U0001f468\u200d\u2708": "東京 \U0001f468\u200d\u2708",
	} {
		if got := Name(cell); got != want {
			t.Errorf("Name(%q) = %q, want %q", cell, got, want)
		}
	}
}
