package objects

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/michord/michord/internal/formats/chunk"
)

// ErrDamagedFile matches the error of [ExtractFile] for a file that does not have the bytes
// that were written to it.
var ErrDamagedFile = errors.New("the body's file is damaged")

// ExtractFile writes the body in a large body's file to w, and returns its SHA-256 in hex. It
// needs no running node and no database, and changes nothing. To only verify a file, pass
// [io.Discard].
//
// The files of a data directory match bodies/*/*. A file may be copied elsewhere, but must keep
// its name, which is the id that its checksums cover.
//
// Each chunk is verified before it is written. At the first that is wrong, ExtractFile fails
// with [ErrDamagedFile], and w has the undamaged start of the body.
//
// The file does not record its key or its length. Compare the hash with the SHA256 of a
// michord.Pointer, both to learn which object this is and to rule out a file that was cut
// exactly between two chunks.
func ExtractFile(w io.Writer, path string) (sha256Hex string, err error) {
	id, ok := parseID(filepath.Base(path))
	if !ok {
		return "", fmt.Errorf("%q is not a body's file: its name must be the 32 hex digits that it has under %s/ in a data directory", path, bodiesDir)
	}
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	if !info.Mode().IsRegular() {
		return "", fmt.Errorf("%q is not a body's file: it is not a regular file", path)
	}
	// A large body has at least two chunks. If the file is too short for that, reading shows it.
	size := max(chunk.BodySize(info.Size()), ChunkSize+1)

	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	digest := sha256.New()
	out := io.MultiWriter(w, digest)
	at, err := readChunks(file, Header{ID: id, Size: size}, 0, chunk.Count(size), func(c chunk.Chunk) error {
		_, err := out.Write(c[:len(c)-chunk.Overhead])
		return err
	})
	if errors.Is(err, errDamaged) {
		return "", fmt.Errorf("%s: %w: the chunk at byte %d of the body is wrong or missing, or the file was renamed", path, ErrDamagedFile, at*ChunkSize)
	}
	if err != nil {
		return "", fmt.Errorf("extract %s: %w", path, err)
	}
	return hex.EncodeToString(digest.Sum(nil)), nil
}
