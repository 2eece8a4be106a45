package objects

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/michord/michord/internal/formats/chunk"
)

func TestExtractFileReturnsWhatAHolderStored(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		for i, size := range []int{ChunkSize + 1, 2 * ChunkSize, 3*ChunkSize + 7} {
			b := newBody(i, size)
			var got bytes.Buffer
			sum, err := ExtractFile(&got, w.holding(1, b)[0].files.path(b.ID))
			if err != nil || !bytes.Equal(got.Bytes(), b.data) || sum != hex.EncodeToString(b.SHA256[:]) {
				t.Errorf("a body of %d bytes gave %d bytes, the hash %s and %v", size, got.Len(), sum, err)
			}
		}
	})
}

// encoded returns the contents of a large body's file.
func (b body) encoded() (file []byte) {
	for index := range chunk.Count(b.Size) {
		file = append(file, b.chunk(index)...)
	}
	return file
}

func TestExtractFileStopsAtDamage(t *testing.T) {
	b := newBody(1, 3*ChunkSize+7)
	whole := b.encoded()
	flipped := bytes.Clone(whole)
	flipped[chunk.EncodedSize+5] ^= 1
	for name, c := range map[string]struct {
		id         ID
		file       []byte
		goodChunks int
	}{
		"flipped bit":        {b.ID, flipped, 1},
		"renamed":            {ID{9}, whole, 0},
		"empty":              {b.ID, nil, 0},
		"one chunk":          {b.ID, whole[:chunk.EncodedSize], 1},
		"cut within a chunk": {b.ID, whole[:len(whole)-1], 3},
		"cut to a stump":     {b.ID, whole[:2*chunk.EncodedSize+chunk.Overhead], 2},
		"too long":           {b.ID, append(bytes.Clone(whole), 0), 3},
	} {
		path := filepath.Join(t.TempDir(), c.id.String())
		check(t, os.WriteFile(path, c.file, 0o600))
		var got bytes.Buffer
		sum, err := ExtractFile(&got, path)
		if !errors.Is(err, ErrDamagedFile) || sum != "" || !strings.Contains(err.Error(), path) || !bytes.Equal(got.Bytes(), b.data[:c.goodChunks*ChunkSize]) {
			t.Errorf("%s: got %d bytes, the hash %q and %v, want %d chunks and ErrDamagedFile", name, got.Len(), sum, err, c.goodChunks)
		}
	}
}

func TestExtractFileRefusesWhatIsNoBody(t *testing.T) {
	dir, b := t.TempDir(), newBody(1, 2*ChunkSize)
	path, subdir := filepath.Join(dir, b.ID.String()), filepath.Join(dir, ID{2}.String())
	check(t, errors.Join(os.WriteFile(path, b.encoded(), 0o600), os.Mkdir(subdir, 0o700)))
	for path, says := range map[string]string{
		"":                               "32 hex digits",
		filepath.Join(dir, "michord.db"): "32 hex digits",
		path[:len(path)-2]:               "32 hex digits",
		subdir:                           "not a regular file",
	} {
		if _, err := ExtractFile(io.Discard, path); err == nil || errors.Is(err, ErrDamagedFile) || !strings.Contains(err.Error(), says) {
			t.Errorf("%q: got %v, want an error that says %q", path, err, says)
		}
	}

	_, err := ExtractFile(io.Discard, filepath.Join(dir, ID{3}.String()))
	wantError(t, err, fs.ErrNotExist)

	r, closed := io.Pipe()
	check(t, r.Close())
	_, err = ExtractFile(closed, path)
	wantError(t, err, io.ErrClosedPipe)
}
