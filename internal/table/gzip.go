package table

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
)

const gzipMagic = "\x1f\x8b"

// Tables shrink about tenfold, and a gzip bomb a thousandfold. The allowance
// admits small tables that are nearly empty, and is read in a moment.
const (
	maxExpansion       = 200
	expansionAllowance = 4 << 20
)

// errGzipCut ends text that is sound as far as it goes, as a logger leaves it
// when its battery dies.
var errGzipCut = errors.New("the gzip data is cut short: fetch the file again")

// gzipReader refuses bombs, and words failures for the user.
type gzipReader struct {
	z        *gzip.Reader
	packed   *boundedReader
	unpacked int64
}

func newGzipReader(r io.Reader) (*gzipReader, error) {
	packed := &boundedReader{r: r, limit: NoLimit}
	z, err := gzip.NewReader(packed)
	if err != nil {
		return nil, explainGzip(err)
	}
	return &gzipReader{z: z, packed: packed}, nil
}

func (g *gzipReader) Read(p []byte) (int, error) {
	n, err := g.z.Read(p)
	if g.unpacked += int64(n); g.unpacked > expansionAllowance && g.unpacked/maxExpansion > g.packed.read {
		return 0, fmt.Errorf("the gzip data expands more than %d times, which is the limit: if it is a real table, decompress it first", maxExpansion)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = explainGzip(err)
	}
	return n, err
}

func explainGzip(err error) error {
	// A bad header is what follows the last sound member of the file.
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, gzip.ErrHeader) {
		return errGzipCut
	}
	return fmt.Errorf("the gzip data cannot be read (%w): fetch the file again", err)
}
