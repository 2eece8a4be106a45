package demo

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// sampleBytes is the size of the generated sample. It is too large to be inline, and small
// enough that a read's time reflects distance more than bandwidth.
const sampleBytes = 24 << 10

// File is a private copy of something to publish. It can be read many times,
// even if the original is a pipe or is being written to.
type File struct {
	// Name is unique among the files, and valid in a key.
	Name   string
	Size   int64
	sha256 string
	path   string
}

// Prepare copies the files at paths into dir. Without any, it makes a sample.
func Prepare(ctx context.Context, dir string, paths []string) ([]File, error) {
	if len(paths) == 0 {
		sample, err := copyIn(dir, "sample.bin", io.LimitReader(rand.NewChaCha8([32]byte{}), sampleBytes))
		return []File{sample}, err
	}
	var files []File
	for _, path := range paths {
		base := strings.ToValidUTF8(filepath.Base(path), "_")
		name := base
		for n := 2; slices.ContainsFunc(files, func(f File) bool { return f.Name == name }); n++ {
			name = base + "-" + strconv.Itoa(n)
		}
		file, err := prepare(ctx, dir, name, path)
		if err != nil {
			return nil, fmt.Errorf("cannot take in a file to publish: %w", err)
		}
		files = append(files, file)
	}
	return files, nil
}

func prepare(ctx context.Context, dir, name, path string) (File, error) {
	in, err := os.Open(path)
	if err != nil {
		return File{}, err
	}
	defer in.Close()
	// Closing also ends a read that waits on a pipe.
	defer context.AfterFunc(ctx, func() { in.Close() })()
	return copyIn(dir, name, in)
}

func copyIn(dir, name string, in io.Reader) (File, error) {
	out, err := os.CreateTemp(dir, "file-")
	if err != nil {
		return File{}, err
	}
	size, sum, err := digest(io.TeeReader(in, out))
	return File{Name: name, Size: size, sha256: sum, path: out.Name()}, cmp.Or(err, out.Close())
}

func digest(r io.Reader) (size int64, sum string, err error) {
	hash := sha256.New()
	size, err = io.Copy(hash, r)
	return size, hex.EncodeToString(hash.Sum(nil)), err
}
