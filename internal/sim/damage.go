package sim

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// PageSize is the size of the blocks that ZeroPage erases.
const PageSize = 4096

// Database returns the path of the host's database file.
func (h *Host) Database() string { return filepath.Join(h.Config.DataDir, "michord.db") }

// Journals lists the paths of the database's journals.
func (h *Host) Journals() []string { return h.glob("michord.journal*") }

// Bodies lists the paths of the host's large bodies.
func (h *Host) Bodies() []string { return h.glob("bodies/*/*") }

func (h *Host) glob(pattern string) (paths []string) {
	names, _ := fs.Glob(os.DirFS(h.Config.DataDir), pattern) // it fails only on a bad pattern
	for _, name := range names {
		paths = append(paths, filepath.Join(h.Config.DataDir, name))
	}
	return paths
}

// Find returns the offset of each occurrence of text in a file.
func Find(path string, text []byte) (offsets []int64, err error) {
	content, err := os.ReadFile(path)
	for at := 0; err == nil; at++ {
		i := bytes.Index(content[at:], text)
		if i < 0 {
			break
		}
		at += i
		offsets = append(offsets, int64(at))
	}
	return offsets, err
}

// FlipBit inverts one bit of the byte at an offset in a file.
func FlipBit(path string, offset int64, bit int) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	var b [1]byte
	if _, err = file.ReadAt(b[:], offset); err == nil {
		b[0] ^= 1 << bit
		_, err = file.WriteAt(b[:], offset)
	}
	return errors.Join(err, file.Close())
}

// ZeroPage fills with zeros the page of a file that contains offset. It does not lengthen the
// file.
func ZeroPage(path string, offset int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if start := offset - offset%PageSize; err == nil && start < info.Size() {
		_, err = file.WriteAt(make([]byte, min(PageSize, info.Size()-start)), start)
	}
	return errors.Join(err, file.Close())
}
