package table

import (
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Name gives one spelling to the cells that look alike: accents composed, any
// white space a single space, and no padding of NULs. Characters that would steer
// a terminal are written out, as in `\x1b`, so the result is safe to print.
func Name(cell string) string {
	var name strings.Builder
	cell = strings.TrimFunc(cell, isInvisible)
	for _, r := range norm.NFC.String(strings.Join(strings.Fields(cell), " ")) {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			name.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			name.WriteRune(r)
		}
	}
	return name.String()
}

// headingKey is equal for headings that differ only in case, in padding, or in
// what stands between or around their words.
func headingKey(heading string) string {
	return strings.Map(func(r rune) rune {
		if isInvisible(r) || strings.ContainsRune("_-.()[]", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(heading))
}
