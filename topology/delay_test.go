package topology

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// checkSent runs script in virtual time on a line with room for the given
// number of packets, closes the line, and checks what left it and when.
func checkSent(t *testing.T, capacity int, script func(add func(text string, delay time.Duration)), want ...string) {
	synctest.Test(t, func(t *testing.T) {
		var sent []string
		start := time.Now()
		line := newDelayLine(capacity*packetCapacity, func(data []byte, _ netip.AddrPort) {
			sent = append(sent, fmt.Sprintf("%s@%v", data, time.Since(start)))
		})
		var buffer []byte // reused, as a writer may
		script(func(text string, delay time.Duration) {
			buffer = append(buffer[:0], text...)
			line.add(buffer, netip.AddrPort{}, delay)
		})
		line.close()
		line.add([]byte("late"), netip.AddrPort{}, 0)
		if !slices.Equal(sent, want) {
			t.Errorf("sent %q, want %q", sent, want)
		}
	})
}

func TestPacketsLeaveWhenDueAndInOrder(t *testing.T) {
	checkSent(t, 10, func(add func(string, time.Duration)) {
		add("a", 50*time.Millisecond)
		add("b", 50*time.Millisecond)
		add("c", 50*time.Millisecond)
		time.Sleep(10 * time.Millisecond)
		add("near", 5*time.Millisecond)
		time.Sleep(time.Second)
	}, "near@15ms", "a@50ms", "b@50ms", "c@50ms")
}

func TestAFullLineDropsAndRecovers(t *testing.T) {
	checkSent(t, 2, func(add func(string, time.Duration)) {
		for _, text := range []string{"a", "b", "dropped"} {
			add(text, time.Second)
		}
		time.Sleep(2 * time.Second)
		add("c", time.Second)
		time.Sleep(2 * time.Second)
	}, "a@1s", "b@1s", "c@3s")
}

func TestCloseSendsWhatWaits(t *testing.T) {
	checkSent(t, 10, func(add func(string, time.Duration)) {
		add("b", time.Hour)
		add("a", time.Minute)
	}, "a@0s", "b@0s")
}
