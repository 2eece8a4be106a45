package churn_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/michord/michord/bench/churn"
)

// This tests the checker itself. It builds michord with one safeguard taken out of the source,
// and runs schedules until one of them reports the resulting failure.
func TestChurnCatchesSabotage(t *testing.T) {
	for _, c := range []struct {
		name, file, original, broken string
		caught                       func(churn.Report) int
	}{
		{
			"a lease that never expires", "../../pointers/lease.go",
			"now.Within(leaseDuration, role.leaseStart)", "!role.leaseStart.Monotonic.IsZero()",
			func(r churn.Report) int { return r.Violations },
		},
		{
			"no wait for grants", "../../pointers/internal/subscription/writes.go",
			"for ; len(k.waits) > 0; k.waits", "for ; false; k.waits",
			func(r churn.Report) int { return r.Violations },
		},
		{
			// The reader still closes a silent session, soon after its lease should have ended. So
			// the schedules have to read in between, or as it wakes from a pause.
			"a read lease that never ends", "../../pointers/internal/subscription/cache.go",
			"now.Within(LeaseDuration, l.start)", "!l.start.Monotonic.IsZero()",
			func(r churn.Report) int { return r.Violations },
		},
		{
			"no fsync", "../../internal/disk/journal.go",
			"err = flushData(j.file, device)", "",
			func(r churn.Report) int { return r.Lost },
		},
		{
			"no checksums on rows", "../../internal/disk/row.go",
			"crc32.Update(crc32.Update(seed, castagnoli, key), castagnoli, covered)", "0 * (seed + uint32(len(covered)))",
			func(r churn.Report) int { return r.WrongBytes + r.Violations + r.Lost },
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			source, err := os.ReadFile(c.file)
			if err != nil || bytes.Count(source, []byte(c.original)) != 1 {
				t.Fatalf("%s does not have %q once: %v", c.file, c.original, err)
			}
			if os.Getenv("MICHORD_TEST_LARGE") == "" {
				t.Skip("set MICHORD_TEST_LARGE=1 to build and run it")
			}
			binary := buildWith(t, c.file, bytes.Replace(source, []byte(c.original), []byte(c.broken), 1))
			for seed := 1; seed <= 60; seed++ {
				out, exit := exec.CommandContext(t.Context(), binary, "bench", "churn", "--json", "--schedules", "1", "--seed", fmt.Sprint(seed)).Output()
				var r churn.Report
				if err := json.Unmarshal(out, &r); err != nil {
					t.Fatal(exit, err)
				}
				if c.caught(r) > 0 && exit != nil {
					t.Logf("seed %d: %d wrong reads, %d violations, %d lost writes", seed, r.WrongBytes, r.Violations, r.Lost)
					return
				}
			}
			t.Error("60 schedules noticed nothing")
		})
	}
}

// buildWith builds michord as if file held source.
func buildWith(t *testing.T, file string, source []byte) (binary string) {
	dir := t.TempDir()
	replacement, overlay, binary := filepath.Join(dir, "source.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "michord.exe")
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {file: replacement}})
	if err != nil || os.WriteFile(replacement, source, 0o600) != nil || os.WriteFile(overlay, replace, 0o600) != nil {
		t.Fatal("cannot write the overlay in", dir)
	}
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-overlay", overlay, "-o", binary, "../../cmd/michord").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return binary
}
