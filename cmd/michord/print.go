package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// Keys, names and messages may come from other people. They must be printed through
// quoteIfNeeded, escapeHidden or encodeJSON, so that they cannot send control sequences to a
// terminal or pose as another line of output.

// isHidden reports whether r is a control character, or is otherwise not visible.
func isHidden(r rune) bool { return !strconv.IsGraphic(r) }

// quoteIfNeeded returns a value unchanged, or quoted as in Go if printing it bare could
// mislead.
func quoteIfNeeded(value string) string {
	if strings.ContainsFunc(value, isHidden) || !utf8.ValidString(value) ||
		strings.HasPrefix(value, `"`) || strings.TrimSpace(value) != value {
		return strconv.QuoteToGraphic(value)
	}
	return value
}

// escapeHidden returns prose with its hidden characters escaped, apart from line ends.
func escapeHidden(prose string) string {
	var b strings.Builder
	for _, r := range prose {
		if isHidden(r) && r != '\n' {
			b.WriteString(strings.Trim(strconv.QuoteRuneToGraphic(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// printError prints an error or a warning on standard error.
func printError(format string, args ...any) {
	lines := strings.TrimSpace(strings.ReplaceAll(fmt.Sprintf(format, args...), "\t", "  "))
	fmt.Fprintln(os.Stderr, "michord:", escapeHidden(lines))
}

// bulleted returns one line for each item, even for an item that holds line ends.
func bulleted(items []string) (lines []string) {
	for _, item := range items {
		lines = append(lines, "  - "+strings.ReplaceAll(escapeHidden(item), "\n", `\n`))
	}
	return lines
}

func printLines(lines []string) error {
	_, err := fmt.Println(escapeHidden(strings.Join(lines, "\n")))
	return err
}

// encodeJSON returns value as JSON. It also escapes the hidden characters that JSON allows.
func encodeJSON[T any](value T) (string, error) {
	text, err := json.Marshal(value)
	var b strings.Builder
	for _, r := range string(text) {
		if !isHidden(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String(), err
}

func printJSON[T any](value T) error {
	text, err := encodeJSON(value)
	if err == nil {
		_, err = fmt.Println(text)
	}
	return err
}

// columns aligns rows on standard output, once flushed.
type columns struct{ *tabwriter.Writer }

func newColumns() columns { return columns{tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)} }

func (c columns) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = quoteIfNeeded(cell)
	}
	fmt.Fprintln(c, strings.Join(cells, "\t"))
}

func formatSize(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

func formatPercent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// plural returns n with the right form of a noun, as in "1 node" or "2 nodes".
func plural(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}

// shellQuote quotes text as one word of a shell command, for the user to paste.
func shellQuote(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=.,:/@"
	if text != "" && strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(escapeHidden(text), "'", `'\''`) + "'"
}
