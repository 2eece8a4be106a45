package table

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"
)

const gzipMagic = "\x1f\x8b"

// A table compresses about tenfold, and a gzip bomb a thousandfold. The first expansionAllowance
// bytes are exempt from the limit, which admits small tables that are nearly empty.
const (
	maxExpansion       = 200
	expansionAllowance = 4 << 20
)

// errGzipCut means that gzip data is truncated, as when a logger's battery dies. The text
// before it is valid.
var errGzipCut = errors.New("the gzip data is cut short: fetch the file again")

// gzipReader decompresses gzip data. It refuses decompression bombs, and returns errors that a
// user can act on.
type gzipReader struct {
	z        *gzip.Reader
	members  *bufio.Reader // z takes no more from it than one member
	packed   *boundedReader
	unpacked int64
	err      error // never cleared
}

func newGzipReader(r io.Reader) (*gzipReader, error) {
	packed := &boundedReader{r: r, limit: NoLimit}
	members := bufio.NewReader(packed)
	z, err := gzip.NewReader(members)
	if err != nil {
		return nil, explainGzip(err)
	}
	return &gzipReader{z: z, members: members, packed: packed}, nil
}

func (g *gzipReader) Read(p []byte) (n int, err error) {
	for n == 0 && len(p) > 0 && g.err == nil {
		n, g.err = g.readMember(p)
	}
	return n, g.err
}

func (g *gzipReader) readMember(p []byte) (int, error) {
	g.z.Multistream(false)
	n, err := g.z.Read(p)
	if g.unpacked += int64(n); g.unpacked > expansionAllowance && g.unpacked/maxExpansion > g.packed.read {
		return 0, fmt.Errorf("the gzip data expands more than %d times, which is the limit: if it is a real table, decompress it first", maxExpansion)
	}
	if errors.Is(err, io.EOF) {
		err = g.nextMember()
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = explainGzip(err)
	}
	return n, err
}

// nextMember passes over the padding that a disk or a shell leaves after a
// member. It returns io.EOF after the last.
func (g *gzipReader) nextMember() error {
	for range maxPadding + 1 {
		b, err := g.members.ReadByte()
		if err != nil {
			return err
		}
		if strings.IndexByte("\x00\r\n\x1a", b) < 0 {
			_ = g.members.UnreadByte() // it was just read
			return g.z.Reset(g.members)
		}
	}
	return errLongPadding
}

func explainGzip(err error) error {
	// A bad header means that garbage follows the last complete member of the file.
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, gzip.ErrHeader) {
		return errGzipCut
	}
	return fmt.Errorf("the gzip data cannot be read (%w): fetch the file again", err)
}
