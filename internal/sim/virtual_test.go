package sim

import (
	"testing"
	"time"
)

func TestVirtual(t *testing.T) {
	var slept time.Duration
	Virtual(func() {
		start := time.Now()
		time.Sleep(1000 * time.Hour)
		slept = time.Since(start)
	})
	if slept != 1000*time.Hour {
		t.Errorf("the virtual clock moved by %v, want 1000h", slept)
	}
}
