package client_test

import (
	"io"
	"net/http"
	"testing"
)

func TestARingThatGivesNoLevelIsAtTheFirst(t *testing.T) {
	for document, want := range map[string]int{`{"healthy": true}`: 1, `{"healthy": true, "level": 2}`: 2} {
		c := clientOfBeaconMock(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, document)
		})
		if s, err := c.Status(t.Context()); err != nil || s.Level != want {
			t.Errorf("%s gave level %d and %v, want level %d", document, s.Level, err, want)
		}
	}
}
