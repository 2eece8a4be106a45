package gateway

import (
	"net/http"
	"strings"
)

// joinedLines returns the value of a header that may be repeated, whose lines HTTP treats as
// one list.
func joinedLines(header http.Header, name string) string {
	return strings.Join(header.Values(name), ",")
}

// listElements splits a header's list at the commas that are outside double quotes.
// It leaves out empty elements, as RFC 9110, section 5.6.1.2, requires.
func listElements(list string) (elements []string) {
	start, quoted := 0, false
	for i := 0; i <= len(list); i++ {
		switch {
		case i == len(list) || list[i] == ',' && !quoted:
			if element := strings.Trim(list[start:i], " \t"); element != "" {
				elements = append(elements, element)
			}
			start = i + 1
		case list[i] == '"':
			quoted = !quoted
		}
	}
	return elements
}
