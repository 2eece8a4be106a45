package itemfile

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// formulaStart has the characters with which a spreadsheet begins a formula.
const formulaStart = "=+-@"

var negativeNumber = regexp.MustCompile(`^-\d+(?:\.\d+)?(?:[eE][-+]?\d+)?$`)

// needsGuard also holds for text that only looks guarded, so that unguard can
// tell the two apart.
func needsGuard(text string) bool {
	rest := strings.TrimLeftFunc(strings.TrimLeft(text, "'"), unicode.IsSpace)
	return rest != "" && strings.IndexByte(formulaStart, rest[0]) >= 0 && !negativeNumber.MatchString(text)
}

// unguard takes off the apostrophe that keeps a cell from being a formula.
func unguard(cell string) string {
	if rest, ok := strings.CutPrefix(cell, "'"); ok && needsGuard(rest) {
		return rest
	}
	return cell
}

// CSVLine returns cells as a line that is safe to open and to print. What a
// spreadsheet would run as a formula gets an apostrophe before it, and control
// characters other than tab and line feed are written out, as in `\x1b`.
func CSVLine(cells []string) string {
	var line strings.Builder
	for i, cell := range cells {
		if i > 0 {
			line.WriteByte(',')
		}
		if cell = escapeControls(cell); needsGuard(cell) {
			cell = "'" + cell
		}
		// Elsewhere a semicolon or a tab divides cells, and could set a formula free.
		if strings.ContainsAny(cell, "\",;\t\n") || cell != strings.TrimSpace(cell) || i == 0 && (cell == "" || strings.ContainsAny(cell[:1], "#/`")) {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		line.WriteString(cell)
	}
	return line.String() + "\n"
}

func escapeControls(text string) string {
	isControl := func(r rune) bool { return unicode.IsControl(r) && r != '\t' && r != '\n' }
	if !strings.ContainsFunc(text, isControl) {
		return text
	}
	var b strings.Builder
	for _, r := range text {
		if isControl(r) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
