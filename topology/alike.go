package topology

import (
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// folded returns text less what differs from one typist to the next: case, the
// width of letters, and a final full stop.
func folded(text string) string {
	return strings.TrimSuffix(strings.ToLower(strings.TrimSpace(norm.NFKC.String(text))), ".")
}

// alikeNames returns a warning about the first two nodes that may be one, spelled in
// two ways. An RTT between two shows that they are not, so m's gaps must be unfilled.
func alikeNames(m *Matrix) string {
	first := make(map[string]int, m.Len())
	for b, node := range m.nodes {
		name := folded(node.name)
		if a, seen := first[name]; !seen {
			first[name] = b
		} else if m.micros[a*m.Len()+b] == 0 && m.micros[b*m.Len()+a] == 0 {
			return fmt.Sprintf("%.40q and %.40q are read as two nodes: spell them alike if they are one", m.nodes[a].name, node.name)
		}
	}
	return ""
}
