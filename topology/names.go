package topology

import (
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// normalize removes what differs from one typist to the next: case, the width of letters,
// surrounding space and a final full stop.
func normalize(text string) string {
	return strings.TrimSuffix(strings.ToLower(strings.TrimSpace(norm.NFKC.String(text))), ".")
}

// similarNamesWarning returns a warning about the first two nodes that may be one node spelled
// in two ways. A measured RTT between them shows that they are distinct, so call it before
// fillGaps.
func similarNamesWarning(m *Matrix) string {
	first := make(map[string]int, m.Len())
	for b, node := range m.nodes {
		name := normalize(node.name)
		if a, seen := first[name]; !seen {
			first[name] = b
		} else if m.micros[a*m.Len()+b] == 0 && m.micros[b*m.Len()+a] == 0 {
			return fmt.Sprintf("%.40q and %.40q are read as two nodes: spell them alike if they are one", m.nodes[a].name, node.name)
		}
	}
	return ""
}
