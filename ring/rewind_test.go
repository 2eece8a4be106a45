package ring

import (
	"testing"
	"time"
)

func TestOnlyARestoredDiskCountsAsRewound(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(3)
		h := hosts[1]
		// restart starts the host again, and gives it time to exchange heartbeats with the others.
		restart := func() (rewind uint64) {
			h.kill()
			w.must(h.start())
			time.Sleep(5 * period)
			return h.Rewound()
		}
		restore := w.backUp(h)
		for range 3 {
			if rewind := restart(); rewind != 0 {
				t.Fatalf("a restart was taken for rewind %d", rewind)
			}
		}

		restore()
		first := restart()
		if first == 0 {
			t.Fatal("the rewind was not detected")
		}
		if rewind := restart(); rewind != first {
			t.Fatalf("rewind %d became %d in a restart", first, rewind)
		}

		h.NoteRewind()
		h.Recover(first)
		second := h.Rewound()
		if second == 0 || second == first {
			t.Fatalf("after a second rewind and a recovery from rewind %d, Rewound is %d", first, second)
		}
		h.Recover(second)
		if rewind := restart(); rewind != 0 {
			t.Errorf("after the recovery and a restart, Rewound is %d", rewind)
		}
	})
}
