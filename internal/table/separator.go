package table

import (
	"slices"
	"strings"
	"unicode"
)

// Separator is the byte between two cells.
type Separator byte

// The separators that are detected. A "sep=" line may declare another.
const (
	Tab       Separator = '\t'
	Semicolon Separator = ';'
	Comma     Separator = ','
	// Spaces is any run of spaces and tabs, so it leaves no blank cells.
	Spaces Separator = ' '
)

// separators go from the least likely to occur inside a cell to the most.
var separators = []Separator{Tab, Semicolon, Comma, Spaces}

// chooseSeparator lets each line vote with the numbers that its likeliest
// separator sets free. Data thus outvotes titles, and a ragged table still
// gets the right separator, and so the right complaint.
func chooseSeparator(sample []line) Separator {
	votes := map[Separator]int{}
	for _, l := range sample {
		if l.comment {
			continue
		}
		for _, s := range separators {
			if n := s.numbersFreed(l.text); n > 0 {
				votes[s] += n
				break
			}
		}
	}
	if len(votes) > 0 {
		return slices.MaxFunc(separators, func(a, b Separator) int { return votes[a] - votes[b] })
	}
	for _, s := range separators {
		if slices.ContainsFunc(sample, func(l line) bool { return !l.comment && len(s.split(l.text)) > 1 }) {
			return s
		}
	}
	return Comma
}

// numbersFreed counts the cells that are numbers, perhaps with a unit, when s
// divides text. It is 0 where s is evidently something else on this line.
func (s Separator) numbersFreed(text string) int {
	cells := s.split(text)
	if len(cells) < 2 || s == Comma && commasAreInNumbers(text) {
		return 0
	}
	n := 0
	for _, cell := range cells {
		if s == Tab && strings.Trim(cell, ",;") != cell {
			return 0 // the tabs only pad another separator
		}
		if isQuantity(cell) {
			n++
		}
	}
	return n
}

// commasAreInNumbers recognizes lines such as "0 1,5 2,5".
func commasAreInNumbers(text string) bool {
	words := Spaces.split(text)
	return len(words) > 1 && !strings.Contains(text, `","`) && !slices.ContainsFunc(words, func(word string) bool {
		return strings.Contains(word, ",") && !isQuantity(word)
	})
}

func isQuantity(cell string) bool {
	_, ok := ParseNumber(strings.TrimSpace(strings.TrimRightFunc(cell, unicode.IsLetter)))
	return ok
}

// split cuts text into cells. It gives up one cell past MaxCells.
func (s Separator) split(text string) []string {
	padding, ends := " \t", string(rune(s))
	switch s {
	case Tab:
		padding = " "
	case Spaces:
		ends = padding
	}
	var cells []string
	for len(cells) <= MaxCells {
		text = strings.TrimLeft(text, padding)
		if s == Spaces && text == "" {
			break
		}
		cell, rest, ok := cutQuoted(text)
		if s != Spaces {
			rest = strings.TrimLeft(rest, padding)
		}
		// A quote that does not enclose the whole cell is an ordinary character.
		if !ok || rest != "" && strings.IndexByte(ends, rest[0]) < 0 {
			cell, rest = text, ""
			if i := strings.IndexAny(text, ends); i >= 0 {
				cell, rest = text[:i], text[i:]
			}
		}
		cells = append(cells, strings.TrimFunc(cell, isInvisible))
		if rest == "" {
			break
		}
		text = rest[1:]
	}
	return cells
}

func isInvisible(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' }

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
