package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// line is a line of text that is not blank.
type line struct {
	number       int
	text         string
	unterminated bool
}

// A "#" does not open a comment where it is a whole cell, which heads a column
// of row numbers, or where it begins a spreadsheet's error value.
var hashCell = regexp.MustCompile(`^#(?:[,;]\s*[^\s,;]|N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL)!)`)

func (l line) isComment() bool {
	text := strings.TrimLeft(l.text, " \t")
	return strings.HasPrefix(text, "//") || strings.HasPrefix(text, "```") ||
		strings.HasPrefix(text, "#") && !hashCell.MatchString(text)
}

// lineScanner cuts text at LF, CRLF and CR.
type lineScanner struct {
	scanner       *bufio.Scanner
	searched      int   // bytes of the coming line that are known to hold no line end
	count         int   // of the lines so far, blank ones included
	err           error // why there are no more lines; never cleared
	truncatedLine int   // the line in which gzip data broke off, or 0
}

func newLineScanner(text io.Reader) *lineScanner {
	s := &lineScanner{scanner: bufio.NewScanner(text)}
	s.scanner.Buffer(make([]byte, 64<<10), maxLineBytes+len("\r\n"))
	s.scanner.Split(s.split)
	return s
}

// next returns the next line, or else sets s.err.
func (s *lineScanner) next() (line, bool) {
	for s.err == nil && s.scanner.Scan() {
		raw := s.scanner.Bytes()
		text := bytes.TrimRight(raw, "\r\n")
		unterminated := len(text) == len(raw)
		if unterminated && s.scanner.Err() != nil {
			break // certainly only part of a line
		}
		s.count++
		// Joined files have byte-order marks inside, DOS ends a file with
		// Ctrl-Z, and a power cut leaves it padded with NULs.
		if text = bytes.Trim(text, byteOrderMark+"\x1a\x00"); len(bytes.TrimSpace(text)) > 0 {
			return line{number: s.count, text: string(text), unterminated: unterminated}, true
		}
	}
	if s.err == nil {
		switch err := s.scanner.Err(); {
		case err == nil:
			s.err = io.EOF
		case errors.Is(err, errGzipCut):
			s.err, s.truncatedLine = io.EOF, s.count+1
		case errors.Is(err, bufio.ErrTooLong):
			s.err = fmt.Errorf("line %d is longer than %d MiB, which is the limit", s.count+1, maxLineBytes>>20)
		default:
			s.err = fmt.Errorf("after line %d: %w", s.count, err)
		}
	}
	return line{}, false
}

// split is a bufio.SplitFunc that leaves each line its end.
func (s *lineScanner) split(data []byte, atEOF bool) (advance int, token []byte, err error) {
	end := s.searched
	for end < len(data) && data[end] != '\n' && data[end] != '\r' {
		end++
	}
	switch rest := data[end:]; {
	case len(data) == 0, !atEOF && (len(rest) == 0 || string(rest) == "\r"): // an LF may follow
		s.searched = end
		return 0, nil, nil
	case bytes.HasPrefix(rest, []byte("\r\n")):
		end += 2
	case len(rest) > 0:
		end++
	}
	s.searched = 0
	return end, data[:end], nil
}
