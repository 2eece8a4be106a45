package placer_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
)

// corruptDatabase restarts a host with one bit flipped in its database, at an offset
// from each occurrence of text.
func (r simRing) corruptDatabase(h *sim.Host, text []byte, offset int) {
	r.T.Helper()
	r.Must(h.Stop())
	path := filepath.Join(h.Config.DataDir, "michord.db")
	content, err := os.ReadFile(path)
	if r.Must(err); !bytes.Contains(content, text) {
		r.T.Fatalf("%s does not contain %q", path, text)
	}
	for at := 0; bytes.Contains(content[at:], text); at += len(text) {
		at += bytes.Index(content[at:], text)
		content[at+offset] ^= 1
	}
	r.Must(os.WriteFile(path, content, 0o600))
	r.Must(h.Start(r.T.Context()))
}

// inHeader is how the key "victim" is encoded in a body's header, and nowhere else.
var inHeader = []byte("\x02\x66victim\x03")

func TestOnlyCopySurvivesTheLossOfItsHeader(t *testing.T) {
	for name, body := range map[string][]byte{"small": small, "large": twoChunks} {
		for _, leaves := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/leaves=", leaves), func(t *testing.T) {
				run(t, 4, sim.Options{}, func(r simRing) {
					own := michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1}
					r.Put(r.Host(0), "victim", body, own)
					r.corruptDatabase(r.Host(0), inHeader, 3)
					if leaves {
						r.Must(r.Host(0).Node().Leave(r.Soon(), func(michord.Drain) {}))
						r.Must(r.Host(0).Stop())
					} else {
						time.Sleep(20 * time.Second) // with no reader to notice
						r.wantBodies(1)
						r.Settle()
					}
					r.Want(r.Host(1), "victim", body)
				})
			})
		}
	}
}

func TestDamagedRowOfABodyIsReplaced(t *testing.T) {
	for name, at := range map[string]struct {
		text   []byte
		offset int
	}{"header": {inHeader, 3}, "value": {small[:32], 100}, "checksum": {small[:32], -1}} {
		t.Run(name, func(t *testing.T) {
			run(t, 3, configured(ranks), func(r simRing) {
				r.wantHolders(r.Put(r.Host(2), "victim", small, firstTwo), "n0", "n1")
				r.wantHolders(r.Put(r.Host(2), "beside", small[64:], firstTwo), "n0", "n1")
				r.corruptDatabase(r.Host(0), at.text, at.offset)
				r.Want(r.Host(0), "victim", small)
				time.Sleep(20 * time.Second)
				r.Settle()
				r.wantBodies(4)
				r.Must(r.Host(1).Stop())
				r.Want(r.Host(2), "victim", small)
				r.Want(r.Host(2), "beside", small[64:])
			})
		})
	}
}
