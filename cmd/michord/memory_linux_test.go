package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
)

func TestALargeObjectPassesThroughLittleMemory(t *testing.T) {
	length, bound := int64(96<<20), int64(64<<20)
	if large {
		length, bound = 2<<30, 256<<20
	}
	members := startRing(t, 5)
	sh := members[0].client()
	digest := writeNoise(t, filepath.Join(sh.dir, "in"), length)

	// watch runs a command, and samples it and the daemons until it ends.
	watch := func(through shell, args ...string) {
		began := time.Now()
		command := through.start(args...)
		watched := append(slices.Clone(members), member{command, "the command"})
		peaks := make([]int64, len(watched))
		for running := true; running; {
			for i, m := range watched {
				peaks[i] = max(peaks[i], anonymousMemory(m.cmd.Process.Pid))
			}
			select {
			case <-command.ended:
				running = false
			case <-time.After(10 * time.Millisecond):
			}
		}
		command.want(0)
		t.Logf("%s of %s took %v", args[0], formatSize(length), since(began))
		for i, m := range watched {
			t.Logf("  %s peaked at %s", m.name, formatSize(peaks[i]))
			if peaks[i] == 0 || peaks[i] >= bound {
				t.Errorf("%s: the RssAnon of %s peaked at %s, want more than nothing and under %s", args[0], m.name, formatSize(peaks[i]), formatSize(bound))
			}
		}
	}

	watch(sh, "put", "large", "in")
	p := asJSON[michord.Pointer](sh, "stat", "large")
	if p.Size != length || p.SHA256 != digest || len(p.Holders) != michord.DefaultCopies {
		t.Fatalf("got %+v, want %d bytes with the SHA-256 %s on %d holders", p, length, digest, michord.DefaultCopies)
	}
	relay := members[slices.IndexFunc(members, func(m member) bool { return !slices.Contains(p.Holders, m.name) })]
	watch(relay.client(), "get", "large", "-o", "out")
	if got := digestOfFile(t, filepath.Join(sh.dir, "out")); got != digest {
		t.Errorf("what was read has the SHA-256 %s, want %s", got, digest)
	}
}

// anonymousMemory returns a process's memory that no file backs, or zero if it has ended.
func anonymousMemory(pid int) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	var kib int64
	_, _ = fmt.Sscan(rest, &kib)
	return kib << 10
}

func writeNoise(t *testing.T, path string, length int64) (digest string) {
	t.Helper()
	f, err := os.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	if _, err := io.CopyN(f, rand.NewChaCha8([32]byte{}), length); err != nil {
		t.Fatal(err)
	}
	return digestOfFile(t, path)
}

func digestOfFile(t *testing.T, path string) string {
	t.Helper()
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, f); err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%x", hash.Sum(nil))
}
