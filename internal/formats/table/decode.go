package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// otherFormats recognizes the files that are most often given in place of a table, and says
// what to do with each.
var otherFormats = []struct{ magic, advice string }{
	{"PK\x03\x04", "a zip archive or a spreadsheet workbook: unpack it, or save the sheet as CSV"},
	{"\xd0\xcf\x11\xe0", "a spreadsheet workbook: save the sheet as CSV"},
	{"BZh91AY&SY", "compressed with bzip2: decompress it first"},
	{"\xfd7zXZ", "compressed with xz: decompress it first"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd: decompress it first"},
	{"7z\xbc\xaf", "a 7-Zip archive: unpack it first"},
	{"SQLite format 3\x00", "an SQLite database: export it as CSV"},
	{"version https://git-lfs", "a Git LFS pointer: fetch its content with git lfs pull"},
}

// NoLimit is the maxBytes for a caller that streams, and so needs no limit.
const NoLimit = math.MaxInt64

// Decode returns the text in r as UTF-8 without a byte-order mark. r may be gzipped, and in
// UTF-8, UTF-16, UTF-32 or a legacy code page. Reading fails after maxBytes of decompressed
// data, and every read after a failure fails in the same way. NULs at the end are dropped.
func Decode(r io.Reader, maxBytes int64) (*bufio.Reader, error) {
	return new(CodePage).Decode(r, maxBytes)
}

// CodePage controls and reports how text that is not Unicode is decoded. It is for a caller
// that keeps a table's text, and so needs it spelled correctly.
type CodePage struct {
	// Encoding, if set, is that of text which has no byte-order mark.
	Encoding encoding.Encoding
	// Guessed is set once a byte has been taken for Windows-1252.
	Guessed bool
}

// Decode is like the function [Decode], with this code page.
func (c *CodePage) Decode(r io.Reader, maxBytes int64) (*bufio.Reader, error) {
	raw := bufio.NewReader(r)
	start, err := peek(raw)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(start, []byte(gzipMagic)) {
		z, err := newGzipReader(raw)
		if err != nil {
			return nil, err
		}
		raw = bufio.NewReader(z)
		if start, err = peek(raw); err != nil {
			return nil, err
		}
	}
	if err := refuseOtherFormat(start); err != nil {
		return nil, err
	}
	padded := transform.NewReader(&boundedReader{r: raw, limit: maxBytes}, c.decoderFor(start))
	text := bufio.NewReaderSize(transform.NewReader(padded, &unpadder{}), 64<<10)
	if start, err = peek(text); err != nil {
		return nil, err
	}
	if isBinary(start) {
		return nil, errors.New("the file holds binary data, not text: save the table as CSV")
	}
	if bytes.HasPrefix(start, []byte(byteOrderMark)) {
		_, err = text.Discard(len(byteOrderMark))
	}
	return text, err
}

const byteOrderMark = "\ufeff"

func refuseOtherFormat(start []byte) error {
	for _, l := range otherFormats {
		if bytes.HasPrefix(start, []byte(l.magic)) {
			return errors.New("the file is " + l.advice)
		}
	}
	// A tar archive of tables is only text and NULs, so it would pass for a single table.
	const tarMagicAt = 256
	if bytes.HasPrefix(start[min(len(start), tarMagicAt):], []byte("\x00ustar")) {
		return errors.New("the file is a tar archive: unpack it first")
	}
	return nil
}

// peek returns the start of the text. An early end is not an error here, since a later read
// will report it.
func peek(r *bufio.Reader) ([]byte, error) {
	start, err := r.Peek(512)
	if errors.Is(err, io.EOF) || errors.Is(err, errGzipCut) && len(start) > 0 {
		err = nil
	}
	return start, err
}

// isBinary detects binary data by its control characters, which make up a tenth of random
// bytes. It ignores those that real tables hold: NULs in network names, and colour codes.
func isBinary(start []byte) bool {
	controls := 0
	for _, b := range start {
		if b < ' ' && !strings.ContainsRune("\x00\t\n\v\f\r\x1a\x1b", rune(b)) {
			controls++
		}
	}
	return controls > 2+len(start)/32
}

func (c *CodePage) decoderFor(start []byte) transform.Transformer {
	// Without a byte-order mark, UTF-16 is recognized by the zero byte in each of its digits and
	// separators.
	var zeros [2]int
	unpadded := bytes.TrimRight(start, "\x00")
	for i, b := range unpadded {
		if b == 0 {
			zeros[i%2]++
		}
	}
	halved := func(side int) bool { return zeros[side] > len(unpadded)/8 && zeros[side] > 4*zeros[1-side] }
	marked := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	switch {
	case marked("\xff\xfe\x00\x00"), marked("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewDecoder()
	case c.Encoding != nil:
		return unicode.BOMOverride(c.Encoding.NewDecoder())
	case marked("\xff\xfe"), marked("\xfe\xff"), halved(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()
	case halved(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	return utf8OrLegacy{guessed: &c.Guessed}
}

// utf8OrLegacy passes UTF-8 through, and reads any other byte as Windows-1252.
// Deciding byte by byte needs no look ahead, however late the first accent
// comes. Under another code page names are misspelled, but consistently so,
// and digits and separators are the same in all of them.
type utf8OrLegacy struct {
	transform.NopResetter
	guessed *bool
}

func (u utf8OrLegacy) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		if len(dst)-nDst < utf8.UTFMax {
			return nDst, nSrc, transform.ErrShortDst
		}
		if b := src[nSrc]; b < utf8.RuneSelf {
			dst[nDst] = b
			nDst, nSrc = nDst+1, nSrc+1
			continue
		}
		r, size := utf8.DecodeRune(src[nSrc:])
		if r == utf8.RuneError && size == 1 {
			if !atEOF && !utf8.FullRune(src[nSrc:]) {
				return nDst, nSrc, transform.ErrShortSrc
			}
			*u.guessed = true
			if r = charmap.Windows1252.DecodeByte(src[nSrc]); r == utf8.RuneError {
				r = rune(src[nSrc]) // unassigned, but it must stay distinct
			}
		}
		nDst += utf8.EncodeRune(dst[nDst:], r)
		nSrc += size
	}
	return nDst, nSrc, nil
}

// boundedReader returns an error past its limit, where io.LimitReader would return a
// misleading io.EOF.
type boundedReader struct {
	r           io.Reader
	read, limit int64
}

func (b *boundedReader) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.read += int64(n); b.read > b.limit {
		return 0, fmt.Errorf("the text is larger than %.4g MiB, which is the limit", float64(b.limit)/(1<<20))
	}
	return n, err
}
