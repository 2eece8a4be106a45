package table

import (
	"bytes"
	"fmt"

	"golang.org/x/text/transform"
)

// maxPadding bounds a run of NULs. Such a run is in no line and no value, so
// no other limit would end it.
const maxPadding = 16 << 20

var errLongPadding = fmt.Errorf("the file has more than %d MiB of NUL bytes in a row, which is the limit", maxPadding>>20)

// unpadder drops the NULs at the end of a text, and shortens any other run of them to one. A
// power cut leaves NULs in the space that a logger had allocated and not filled.
type unpadder struct {
	run int // NULs since the last other byte
}

func (u *unpadder) Reset() { u.run = 0 }

func (u *unpadder) Transform(dst, src []byte, _ bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		switch {
		case src[nSrc] == 0:
			if nSrc, u.run = nSrc+1, u.run+1; u.run > maxPadding {
				return nDst, nSrc, errLongPadding
			}
		case nDst == len(dst):
			return nDst, nSrc, transform.ErrShortDst
		case u.run > 0:
			dst[nDst] = 0
			nDst, u.run = nDst+1, 0
		default:
			text, _, _ := bytes.Cut(src[nSrc:], []byte{0})
			n := copy(dst[nDst:], text)
			nDst, nSrc = nDst+n, nSrc+n
		}
	}
	return nDst, nSrc, nil
}
