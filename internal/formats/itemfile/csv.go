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

// needsFormulaEscape reports whether a spreadsheet would run text as a formula. It is also
// true for text that already looks escaped, so that unescaping restores any text exactly.
func needsFormulaEscape(text string) bool {
	rest := strings.TrimLeftFunc(strings.TrimLeft(text, "'"), unicode.IsSpace)
	return rest != "" && strings.IndexByte(formulaStart, rest[0]) >= 0 && !negativeNumber.MatchString(text)
}

// unescapeFormula removes the apostrophe that CSVLine puts before a formula.
func unescapeFormula(cell string) string {
	if rest, ok := strings.CutPrefix(cell, "'"); ok && needsFormulaEscape(rest) {
		return rest
	}
	return cell
}

// CSVLine returns cells as a line of CSV that is safe to open and to print. A cell that a
// spreadsheet would run as a formula gets a leading apostrophe. Control characters other than
// tab and line feed are escaped, as in `\x1b`.
func CSVLine(cells []string) string {
	var line strings.Builder
	for i, cell := range cells {
		if i > 0 {
			line.WriteByte(',')
		}
		if cell = escapeControls(cell); needsFormulaEscape(cell) {
			cell = "'" + cell
		}
		// In some locales a semicolon or a tab separates cells, and could start a new cell with a
		// formula. A first cell is also quoted if the line would otherwise look blank, or like a
		// comment.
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
