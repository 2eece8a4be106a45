package michordtest

import (
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
)

func TestAMemStoreResetsAWatchThatIsTooFarBehind(t *testing.T) {
	store := new(MemStore)
	var got []michord.EventType
	for e, err := range store.Watch(t.Context(), "k", michord.WatchOptions{}) {
		if got = append(got, e.Type); err != nil || e.Type == michord.EventPut {
			break
		}
		puts := 1
		if len(got) == 1 {
			puts = maxChanges + 1
		}
		for range puts {
			if _, err := store.Put(t.Context(), "k", strings.NewReader(""), michord.PutOptions{}); err != nil {
				t.Fatal(err)
			}
		}
	}
	if want := []michord.EventType{michord.EventProgress, michord.EventReset, michord.EventPut}; !slices.Equal(got, want) {
		t.Errorf("got the events %v, want %v", got, want)
	}
}
