package state_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/ring"
)

func TestEntriesWithLongWheresFitInMessages(t *testing.T) {
	const count = 2000
	_, m, _ := statetest.TwoArcs(t)
	record := codec.Encode(state.Record{Where: strings.Repeat("w", 5<<10)})
	for i, stored := 0, 0; stored < count; i++ {
		if key := fmt.Sprint("long/", i); m.Arc.Span.Contains(ring.KeyID(key)) {
			m.Rows.Set(state.PointerRow(key), record)
			stored++
		}
	}
	statetest.FlushRows(t, &m.Rows)
	listed := 0
	for from, to := state.PointerRow("long/"), state.PointerRow("long/").PrefixEnd(); from < to; {
		entries, next, err := m.Entries(from, to, count)
		if size := len(codec.Encode(entries)); err != nil || size > wire.MaxFrame {
			t.Fatalf("%d entries take %d bytes, with %v", len(entries), size, err)
		}
		listed, from = listed+len(entries), next
	}
	if listed != count {
		t.Errorf("%d of %d entries were listed", listed, count)
	}
}
