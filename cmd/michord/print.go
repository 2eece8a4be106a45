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

// Keys, names and messages come from other people. Whatever prints them goes
// through shown, defused or encodeJSON, so that they cannot command a terminal
// or pass for another line.

func isHidden(r rune) bool { return !strconv.IsGraphic(r) }

// shown returns a value as it is, or quoted as in Go if that could mislead.
func shown(value string) string {
	if strings.ContainsFunc(value, isHidden) || !utf8.ValidString(value) ||
		strings.HasPrefix(value, `"`) || strings.TrimSpace(value) != value {
		return strconv.QuoteToGraphic(value)
	}
	return value
}

// defused returns prose with its hidden characters, but for line ends, escaped.
func defused(prose string) string {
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

func complain(format string, args ...any) {
	lines := strings.TrimSpace(strings.ReplaceAll(fmt.Sprintf(format, args...), "\t", "  "))
	fmt.Fprintln(os.Stderr, "michord:", defused(lines))
}

// bulleted returns a line for each item, whatever the item holds.
func bulleted(items []string) (lines []string) {
	for _, item := range items {
		lines = append(lines, "  - "+strings.ReplaceAll(defused(item), "\n", `\n`))
	}
	return lines
}

func printLines(lines []string) error {
	_, err := fmt.Println(defused(strings.Join(lines, "\n")))
	return err
}

// encodeJSON also escapes the hidden characters that JSON would let through.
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
		cells[i] = shown(cell)
	}
	fmt.Fprintln(c, strings.Join(cells, "\t"))
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func counted(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}

// shellWord returns text as one word of a command that is printed to be pasted.
func shellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=.,:/@"
	if text != "" && strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(defused(text), "'", `'\''`) + "'"
}
