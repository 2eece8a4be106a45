package table

import (
	"bytes"
	"io"
	"strings"

	"golang.org/x/text/transform"
)

// TidyJSON returns text, which comes from [Decode], without what writers add to
// JSON: comments, Markdown fences, NULs and the marks between joined files. NaN
// and the infinities, which Python writes, become null. Each line keeps its
// number, and ends in LF.
func TidyJSON(text io.Reader) io.Reader { return transform.NewReader(text, &jsonTidier{}) }

// jsonState is what a byte of JSON is part of.
type jsonState int

const (
	inStructure jsonState = iota
	inString
	inEscape
	inComment
)

// nonJSONTokens lists what writers put outside strings that JSON does not allow, and what
// replaces each. None is a prefix of valid JSON.
var nonJSONTokens = []struct {
	text, tidied string
	next         jsonState
}{
	{"NaN", "null", inStructure},
	{"Infinity", "null", inStructure},
	{"-Infinity", "null", inStructure},
	{byteOrderMark, " ", inStructure},
	{"\x1a", " ", inStructure},
	{"#", " ", inComment},
	{"//", " ", inComment},
	{"```", " ", inComment},
}

const nonJSONStarts = "NI-\xef\x1a#/`"

// jsonTidier is the transformer behind TidyJSON. It replaces a comment with spaces instead of
// dropping it, so that the limit on a value's size also ends an endless comment.
type jsonTidier struct {
	state   jsonState
	afterCR bool
}

func (j *jsonTidier) Reset() { *j = jsonTidier{} }

func (j *jsonTidier) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		if len(dst)-nDst < len("null") {
			return nDst, nSrc, transform.ErrShortDst
		}
		b := src[nSrc]
		if j.state == inStructure && strings.IndexByte(nonJSONStarts, b) >= 0 {
			i, undecided := findNonJSONToken(src[nSrc:])
			if undecided && !atEOF {
				return nDst, nSrc, transform.ErrShortSrc
			}
			if i >= 0 {
				nDst, nSrc = nDst+copy(dst[nDst:], nonJSONTokens[i].tidied), nSrc+len(nonJSONTokens[i].text)
				j.state, j.afterCR = nonJSONTokens[i].next, false
				continue
			}
		}
		if b != '\n' || !j.afterCR {
			dst[nDst] = j.step(b)
			nDst++
		}
		nSrc, j.afterCR = nSrc+1, b == '\r'
	}
	return nDst, nSrc, nil
}

// findNonJSONToken returns the one with which text begins, or -1. undecided means
// that text ends in what could be the start of one.
func findNonJSONToken(text []byte) (index int, undecided bool) {
	for i, token := range nonJSONTokens {
		if whole := []byte(token.text); bytes.HasPrefix(text, whole) {
			return i, false
		} else if bytes.HasPrefix(whole, text) {
			undecided = true
		}
	}
	return -1, undecided
}

// step moves past b, and returns what takes its place.
func (j *jsonTidier) step(b byte) byte {
	switch {
	case b == '\n', b == '\r':
		j.state = inStructure // no string holds a line end
		return '\n'
	case b == 0, j.state == inComment:
		return ' '
	case j.state == inEscape, j.state == inStructure && b == '"':
		j.state = inString
	case j.state == inString && b == '\\':
		j.state = inEscape
	case b == '"':
		j.state = inStructure
	}
	return b
}
