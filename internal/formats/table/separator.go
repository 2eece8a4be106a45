package table

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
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

// chooseSeparator picks the separator by a vote. Each line votes for the first of separators
// that splits numbers out of it, with one vote for each number. So data outvotes titles, and a
// ragged table still gets the right separator, and so the right error message.
func chooseSeparator(sample []line) Separator {
	votes := map[Separator]int{}
	for _, l := range sample {
		if l.isComment() {
			continue
		}
		for _, s := range separators {
			if n := s.countNumbers(l.text); n > 0 {
				votes[s] += n
				break
			}
		}
	}
	if len(votes) > 0 {
		return slices.MaxFunc(separators, func(a, b Separator) int { return votes[a] - votes[b] })
	}
	for _, s := range separators {
		if slices.ContainsFunc(sample, func(l line) bool { return !l.isComment() && len(s.split(l.text)) > 1 }) {
			return s
		}
	}
	return Comma
}

// Whatever divides the cells, what is between quotes is no evidence of it.
var quotedText = regexp.MustCompile(`"[^"]*"`)

// countNumbers counts the cells that are numbers, perhaps with a unit, when text is split by
// s. It returns 0 if s is clearly not a separator on this line.
func (s Separator) countNumbers(text string) int {
	bare := quotedText.ReplaceAllString(text, "q")
	if s.index(bare) < 0 || s == Comma && commasAreInNumbers(bare) {
		return 0
	}
	cells, n, padded := s.split(text), 0, 0
	if len(cells) < 2 {
		return 0
	}
	for _, cell := range cells {
		if s == Tab && strings.Trim(cell, ",;") != cell {
			padded++
		}
		if isQuantity(cell) {
			n++
		}
	}
	if 2*padded >= len(cells)-1 {
		return 0 // the tabs only pad another separator
	}
	return n
}

// commasAreInNumbers recognizes lines such as "0 1,5 2,5".
func commasAreInNumbers(text string) bool {
	words := Spaces.split(text)
	return len(words) > 1 && !slices.ContainsFunc(words, func(word string) bool {
		return strings.Contains(word, ",") && !isQuantity(word)
	})
}

func isQuantity(cell string) bool {
	_, ok := ParseNumber(strings.TrimSpace(strings.TrimRightFunc(cell, unicode.IsLetter)))
	return ok
}

// declaredSeparator reads Excel's "sep=;" line.
func declaredSeparator(text string) (Separator, bool) {
	text = strings.ReplaceAll(text, `"`, "")
	rest, ok := strings.CutPrefix(strings.ToLower(text), "sep=")
	if !ok || rest == "" || rest[0] >= utf8.RuneSelf || strings.Trim(rest[1:], " \t,;") != "" {
		return 0, false
	}
	return Separator(rest[0]), true
}
