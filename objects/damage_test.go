package objects

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/metrics"
)

var harms = map[string]func(*testing.T, *holder, body){
	"corrupt": func(t *testing.T, h *holder, b body) { h.corrupt(t, b, 1) },
	"truncated": func(t *testing.T, h *holder, b body) {
		if IsSmall(b.Size) {
			h.overwrite(t, smallBucket, b.ID, b.data[:b.Size-1])
		} else {
			check(t, os.Truncate(h.files.path(b.ID), 2*chunk.EncodedSize))
		}
	},
	"missing": func(t *testing.T, h *holder, b body) {
		if IsSmall(b.Size) {
			h.overwrite(t, smallBucket, b.ID, nil)
		} else {
			check(t, os.Remove(h.files.path(b.ID)))
		}
	},
}

func (h *holder) wantDamaged(t *testing.T, b body, want bool) {
	t.Helper()
	missing, err := h.Audit(t.Context(), h.Peer, []ID{b.ID})
	if check(t, err); slices.Contains(missing, b.ID) != want || (len(h.Damaged()) > 0) != want {
		t.Fatalf("the audit lacks %v and %d copies are listed, want damage: %v", missing, len(h.Damaged()), want)
	}
}

func TestDamageIsReadAroundReportedOnceAndRepaired(t *testing.T) {
	for name, harm := range harms {
		t.Run(name, func(t *testing.T) {
			bothSizes(t, func(t *testing.T, w *world, b body) {
				reader, holders := w.start(), w.holding(2, b)
				bad := holders[0]
				harm(t, bad, b)
				reader.wantBody(t, b, holders...)
				got, err := reader.get(t, b.from(bad))
				if wantError(t, err, michord.ErrUnavailable); !bytes.HasPrefix(b.data, got) {
					t.Error("wrong bytes were read")
				}
				if bad.wantDamaged(t, b, true); bad.reports.Load() != 1 {
					t.Errorf("it was reported %d times", bad.reports.Load())
				}
				check(t, reader.Copy(t.Context(), bad.Peer, b.copyRequest(holders...)))
				bad.wantDamaged(t, b, false)
				bad.wantHolding(t, b)
			})
		})
	}
}

func TestScrubFindsDamageAndDropClearsIt(t *testing.T) {
	for name, harm := range harms {
		t.Run(name, func(t *testing.T) {
			bothSizes(t, func(t *testing.T, w *world, b body) {
				h := w.holding(1, b)[0]
				scrub := func(damaged bool) {
					check(t, h.Scrub(b.Header, func(int) error { return nil }))
					h.wantDamaged(t, b, damaged)
				}
				scrub(false)
				harm(t, h, b)
				scrub(true)
				check(t, h.Drop(b.Header))
				check(t, h.Scrub(b.Header, func(int) error { return nil }))
				if h.wantHolding(t); len(h.Damaged()) > 0 {
					t.Error("a dropped body is listed as damaged")
				}
			})
		})
	}
}

func TestEveryHolderHasADifferentBadChunk(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 9*ChunkSize-5)
		holders := w.holding(3, b)
		for index := range chunk.Count(b.Size) { // one undamaged copy of each chunk is left
			holders[index%3].corrupt(t, b, index)
			holders[(index+1)%3].corrupt(t, b, index)
		}
		w.start().wantBody(t, b, holders...)
		check(t, holders[0].Copy(t.Context(), holders[0].Peer, b.copyRequest(holders...)))
		holders[0].wantHolding(t, b)
	})
}

func TestBodyWithAnotherHashIsNeverWhole(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 2*ChunkSize)
		b.SHA256[0]++
		h, other := w.holding(1, b)[0], w.start()
		got, err := other.get(t, b.from(h))
		if wantError(t, err, michord.ErrUnavailable); len(got) == len(b.data) {
			t.Error("every byte was given out")
		}
		wantError(t, other.Copy(t.Context(), other.Peer, b.copyRequest(h)), ErrNoSource)
		other.wantHolding(t)
	})
}

// A reader may find a chunk wrong just before an undamaged copy takes its place.
func TestLateReportOfDamageIsChecked(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h := w.holding(1, b)[0]
		wantError(t, h.confirmDamage(b.ID, 0), errDamaged)
		h.wantDamaged(t, b, false)
	})
}

func TestDamagedHeaderCostsOnlyItsBody(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		h, valid := w.start(), w.start()
		bodies := []body{newBody(1, 10), newBody(2, 2*ChunkSize), newBody(3, 10)}
		for _, b := range bodies {
			check(t, h.put(t, h, b))
			check(t, h.put(t, valid, b))
		}
		h.overwrite(t, headerBucket, bodies[1].ID, []byte("not CBOR"))
		h.overwrite(t, headerBucket, bodies[2].ID, codec.Encode(Header{})) // which sorts before its key
		dir, err := h.copyDir(t)
		check(t, err)

		h = w.startIn(dir, metrics.Profile{})
		missing, err := h.Audit(t.Context(), h.Peer, []ID{bodies[0].ID, bodies[1].ID, bodies[2].ID})
		if check(t, err); !slices.Equal(missing, []ID{bodies[1].ID, bodies[2].ID}) {
			t.Errorf("it lacks %v", missing)
		}
		for _, b := range bodies {
			check(t, h.Copy(t.Context(), h.Peer, b.copyRequest(valid)))
		}
		h.wantHolding(t, bodies...)
	})
}

func TestWalkAndAuditTakeAnyNumber(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		const held = 2500
		h, ids := w.start(), make([]ID, 1<<17+1) // past a decoder's limit
		var batch disk.Batch
		for i := range ids {
			if binary.BigEndian.PutUint32(ids[i][:], uint32(i)); i < held {
				batch.Put(headerBucket, ids[i][:], codec.Encode(Header{ID: ids[i]}))
			}
		}
		check(t, h.cfg.DB.Write(&batch))
		var walked []ID
		check(t, h.Walk(ids[7], func(page []Header) bool {
			for _, header := range page {
				walked = append(walked, header.ID)
			}
			return true
		}))
		missing, err := h.Audit(t.Context(), h.Peer, ids)
		if check(t, err); !slices.Equal(walked, ids[7:held]) || !slices.Equal(missing, ids[held:]) {
			t.Errorf("walked %d and lacks %d", len(walked), len(missing))
		}
	})
}

func TestAuditFindsAFileThatIsMissingOrCut(t *testing.T) {
	for _, name := range []string{"missing", "truncated"} {
		simulate(t, func(t *testing.T, w *world) {
			b := newBody(1, 5*ChunkSize+1)
			h := w.holding(1, b)[0]
			h.wantDamaged(t, b, false)
			if !h.files.hasLength(b.Header) {
				t.Error("a whole file is taken for a cut one")
			}
			harms[name](t, h, b)
			h.wantDamaged(t, b, true)
		})
	}
}
