package cursor

import (
	"errors"
	"testing"

	"github.com/michord/michord"
)

func TestOnlyAWholeCursorResumes(t *testing.T) {
	const position = 1_800_000_000_000_000_001
	text := Format("k", false, position)
	if got, err := Start("k", michord.WatchOptions{Since: text}); got != position || err != nil {
		t.Errorf("%s gave %d, %v", text, got, err)
	}
	bad := []string{"2" + text[1:], text + "0", Format("k", false, 0), Format("k", false, -1), Format("other", false, position)}
	for i := 1; i < len(text); i++ {
		bad = append(bad, text[:i], text[:i]+string(text[i]^0x08)+text[i+1:])
	}
	for _, since := range bad {
		if got, err := Start("k", michord.WatchOptions{Since: since}); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%s gave %d, %v", since, got, err)
		}
	}
}
