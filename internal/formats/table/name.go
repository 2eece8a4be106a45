package table

import (
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Name normalizes a cell, so that names which look alike are equal. It composes accents, turns
// any white space into a single space, and trims NULs. It escapes characters that would
// control a terminal, as in `\x1b`, so the result is safe to print.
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

// headingKey normalizes a heading. It ignores case, white space, and punctuation between or
// around the words.
func headingKey(heading string) string {
	return strings.Map(func(r rune) rune {
		if isInvisible(r) || strings.ContainsRune("_-.()[]", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(heading))
}
