package table

import (
	"strings"
	"unicode"
)

// split cuts text into cells. It gives up one cell past maxCells.
func (s Separator) split(text string) []string {
	cells, _ := s.splitOpen(text)
	return cells
}

// splitOpen is like split, and also reports whether a cell opens a quote that text never
// closes. Such a quote is treated as an ordinary character, as is any that does not enclose a
// whole cell.
func (s Separator) splitOpen(text string) (cells []string, open bool) {
	for len(cells) <= maxCells {
		text = strings.TrimLeft(text, s.padding())
		if s == Spaces && text == "" {
			break
		}
		cell, rest, closed := cutQuoted(text)
		open = open || !closed && strings.HasPrefix(text, `"`)
		rest, ended := s.endsCell(rest)
		if !closed || !ended {
			cell, rest = text, ""
			if i := s.index(text); i >= 0 {
				cell, rest = text[:i], text[i:]
			}
		}
		cells = append(cells, strings.ReplaceAll(strings.TrimFunc(cell, isInvisible), "\x00", "\ufffd"))
		if rest == "" {
			break
		}
		text = rest[1:]
	}
	return cells, open
}

func (s Separator) padding() string {
	if s == Tab {
		return " \x00"
	}
	return " \t\x00"
}

func (s Separator) index(text string) int {
	if s == Spaces {
		return strings.IndexAny(text, " \t")
	}
	return strings.IndexByte(text, byte(s))
}

// endsCell reports whether text, which follows a closing quote, is at the end
// of its cell but for padding. It returns text without that padding.
func (s Separator) endsCell(text string) (string, bool) {
	if text = strings.TrimLeft(text, "\x00"); s != Spaces {
		text = strings.TrimLeft(text, s.padding())
	}
	return text, text == "" || s.index(text[:1]) == 0
}

// isInvisible reports whether r is trimmed from a cell. That includes NUL, with which C
// programs end and pad their names.
func isInvisible(r rune) bool { return unicode.IsSpace(r) || r == 0 || r == '\u200b' || r == '\ufeff' }

// cutQuoted takes a quoted string off the start of text. Inside it, two quotes
// stand for one.
func cutQuoted(text string) (cell, rest string, ok bool) {
	if !strings.HasPrefix(text, `"`) {
		return "", "", false
	}
	for i := 1; i < len(text); i++ {
		if text[i] != '"' {
			continue
		}
		if !strings.HasPrefix(text[i+1:], `"`) {
			return strings.ReplaceAll(text[1:i], `""`, `"`), text[i+1:], true
		}
		i++
	}
	return "", "", false
}
