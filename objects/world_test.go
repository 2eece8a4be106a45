package objects

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
)

const (
	rtt = 10 * time.Millisecond
	// margin is what package disk keeps free of a drive.
	margin = 4 << 20
)

// drive has a fixed size, less the files of bodies on it.
type drive struct {
	dir  string
	room atomic.Int64
	// hook, if set, comes before each commit, with an empty path, and each flush.
	hook atomic.Pointer[func(path string) error]
}

func (d *drive) before(f func(path string) error) { d.hook.Store(&f) }

func (d *drive) step(path string) error {
	if f := d.hook.Load(); f != nil && *f != nil {
		return (*f)(path)
	}
	return nil
}

func (d *drive) Commit(string, bool) error   { return nil }
func (d *drive) Journal(string, int64) error { return d.step("") }

func (d *drive) Flush(f *os.File) error {
	if strings.Contains(filepath.Base(f.Name()), "journal") { // which is part of its commit
		return nil
	}
	return d.step(f.Name())
}

func (d *drive) Space() (free, total int64) {
	free = margin + d.room.Load()
	for _, size := range bodyFiles(d.dir) {
		free -= size
	}
	return free, 1
}

// bodyFiles has the size of each file below a data directory's own.
func bodyFiles(dir string) map[string]int64 {
	sizes := map[string]int64{}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && filepath.Dir(path) != dir {
			if info, err := entry.Info(); err == nil { // it may have just been moved
				sizes[path] = info.Size()
			}
		}
		return nil
	})
	return sizes
}

type holder struct {
	*Store
	Source
	index   int
	drive   *drive
	reports atomic.Int64 // of damage
}

type world struct {
	t       *testing.T
	net     *memnet.Network
	started int
	// far has the holders whose RTT is not the usual. Set it before they are used.
	far map[int]time.Duration
}

func simulate(t *testing.T, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, far: map[int]time.Duration{}}
		w.net = memnet.New(func(a, b int) time.Duration { return max(rtt, w.far[a], w.far[b]) })
		test(t, w)
	})
}

func (w *world) start() *holder { return w.startIn(w.t.TempDir(), metrics.Profile{}) }

func (w *world) startWith(policy metrics.Policy) *holder {
	return w.startIn(w.t.TempDir(), metrics.Profile{Policy: policy})
}

func (w *world) startIn(dir string, profile metrics.Profile) *holder {
	w.started++
	id := wire.ID{byte(w.started)}
	h := &holder{Source: Source{wire.Peer{ID: id, Addr: memnet.Addr(w.started)}, fmt.Sprint("node-", w.started)}, index: w.started, drive: &drive{dir: dir}}
	h.drive.room.Store(1 << 40)
	db, err := disk.Open(dir, h.drive, slog.New(slog.DiscardHandler))
	check(w.t, err)
	endpoint := wire.NewEndpoint(id, w.net.Transport(h.index, id))
	w.t.Cleanup(func() { check(w.t, errors.Join(endpoint.Close(), db.Close())) })
	meter, err := metrics.NewMeter(metrics.MeterConfig{DB: db, Profile: profile, Now: time.Now()})
	check(w.t, err)
	h.Store, err = Open(Config{Endpoint: endpoint, DB: db, Meter: meter, Log: slog.New(slog.DiscardHandler)})
	check(w.t, err)
	h.OnDamage(func(Header) { h.reports.Add(1) })
	endpoint.SetRing(wire.RingID{1})
	check(w.t, endpoint.Start())
	return h
}

// holding starts holders that each have b.
func (w *world) holding(count int, b body) (holders []*holder) {
	for range count {
		h := w.start()
		check(w.t, h.put(w.t, h, b))
		holders = append(holders, h)
	}
	return holders
}

// copyDir copies the data directory as it is now.
func (h *holder) copyDir(t *testing.T) (dir string, err error) {
	dir = t.TempDir()
	return dir, os.CopyFS(dir, os.DirFS(h.drive.dir))
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// waitForDelivery lets all messages in flight arrive.
func waitForDelivery() {
	time.Sleep(time.Second)
	synctest.Wait()
}

type body struct {
	Header
	data []byte
}

func newBody(number, size int) body {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(number)}).Read(data) // it never fails
	return body{Header{ID: ID{byte(number), 1}, Key: fmt.Sprint("key-", number), Size: int64(size), SHA256: sha256.Sum256(data), Stamp: 10}, data}
}

// bothSizes runs a test with a small body and with a large one.
func bothSizes(t *testing.T, test func(*testing.T, *world, body)) {
	for name, size := range map[string]int{"small": 1000, "large": 3*ChunkSize + 7} {
		t.Run(name, func(t *testing.T) { simulate(t, func(t *testing.T, w *world) { test(t, w, newBody(1, size)) }) })
	}
}

func (b body) chunk(index int64) chunk.Chunk {
	return chunk.New(b.ID, index, bytes.Clone(b.data[index*ChunkSize:][:chunk.DataSize(b.Size, index)]))
}

func sources(holders ...*holder) (from []Source) {
	for _, h := range holders {
		from = append(from, h.Source)
	}
	return from
}

func (b body) from(holders ...*holder) ReadOptions {
	return ReadOptions{ID: b.ID, Size: b.Size, SHA256: &b.SHA256, Length: b.Size, Sources: sources(holders...)}
}

func (b body) copyRequest(holders ...*holder) CopyRequest {
	return CopyRequest{Header: b.Header, Sources: sources(holders...)}
}

func (h *holder) put(t *testing.T, to *holder, b body) error {
	if IsSmall(b.Size) {
		return h.PutSmall(t.Context(), to.Peer, b.Header, 0, b.data)
	}
	return h.upload(t, to, b, b.Size)
}

func (h *holder) upload(t *testing.T, to *holder, b body, atLeast int64) error {
	u, err := h.Upload(t.Context(), to.Peer, b.ID, atLeast, 0)
	if err != nil {
		return err
	}
	defer u.Close()
	for index := range chunk.Count(b.Size) {
		if err := u.Write(b.chunk(index)); err != nil {
			return err
		}
	}
	return u.Finish(b.Header)
}

func (h *holder) get(t *testing.T, opts ReadOptions) ([]byte, error) {
	r, err := h.Read(t.Context(), opts)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func (h *holder) wantBody(t *testing.T, b body, from ...*holder) {
	t.Helper()
	if got, err := h.get(t, b.from(from...)); err != nil || !bytes.Equal(got, b.data) {
		t.Fatalf("read %d bytes of %d, which are right: %v; %v", len(got), b.Size, bytes.HasPrefix(b.data, got), err)
	}
}

// wantHolding requires that the holder has these bodies and no trace of another.
func (h *holder) wantHolding(t *testing.T, bodies ...body) {
	t.Helper()
	var want totals
	large, small := 0, 0
	for _, b := range bodies {
		h.wantBody(t, b, h)
		if want = (totals{want.objects + 1, want.bytes + b.Size}); !IsSmall(b.Size) {
			large++
		}
	}
	check(t, h.cfg.DB.Scan(smallBucket, nil, func(_, _ []byte) bool { small++; return true }))
	if files := bodyFiles(h.drive.dir); len(files) != large || small != len(bodies)-large {
		t.Fatalf("%s has %d small bodies and the files %v, want %d bodies", h.Name, small, files, len(bodies))
	}
	r := &h.quota
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.held != want || r.arriving != (totals{}) || r.unwritten != 0 {
		t.Fatalf("%s counts %v held, %v arriving and %d unwritten, want %v held", h.Name, r.held, r.arriving, r.unwritten, want)
	}
}

func (h *holder) header(t *testing.T, id ID) Header {
	t.Helper()
	header, err := h.requireHeader(id)
	check(t, err)
	return header
}

// corrupt changes one byte of a chunk.
func (h *holder) corrupt(t *testing.T, b body, index int64) {
	t.Helper()
	if IsSmall(b.Size) {
		h.overwrite(t, smallBucket, b.ID, append([]byte{^b.data[0]}, b.data[1:]...))
		return
	}
	file, err := os.OpenFile(h.files.path(b.ID), os.O_WRONLY, 0)
	check(t, err)
	_, err = file.WriteAt([]byte{^b.data[index*ChunkSize]}, index*chunk.EncodedSize)
	check(t, errors.Join(err, file.Close()))
}

// overwrite deletes the record where value is nil.
func (h *holder) overwrite(t *testing.T, bucket string, id ID, value []byte) {
	t.Helper()
	var batch disk.Batch
	if batch.Delete(bucket, id[:]); value != nil {
		batch.Put(bucket, id[:], value)
	}
	check(t, h.cfg.DB.Write(&batch))
}
