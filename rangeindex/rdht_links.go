package rangeindex

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"slices"
	"strings"
)

const (
	// heights is the number of skip-list levels. Each has a quarter of the nodes of the one below.
	heights = 16
	// maxLinks keeps a node with an Int or Geo key small enough to be stored inline. It leaves
	// room for the nearest node of every height on both sides.
	maxLinks = 64
)

// comparePaths orders the nodes of an RDHT, with the head first.
func comparePaths(a, b label) int { return strings.Compare(a.bits, b.bits) }

// sortedPaths puts paths in order, in place, and drops the repeats.
func sortedPaths(paths []label) []label {
	slices.SortFunc(paths, comparePaths)
	return slices.Compact(paths)
}

// pathHash returns a pseudo-random number for a node. Any writer can compute it from a link,
// without reading the node. The lower it is, the greater the node's height, and the head has
// the lowest.
func pathHash(path label) uint64 {
	if path.n == 0 {
		return 0
	}
	sum := sha256.Sum256([]byte(path.bits))
	return binary.BigEndian.Uint64(sum[:])
}

// height returns a node's level, as in a skip list. Heights are not in the paper. Its links
// grow long only when later items fall between their ends, which never happens with sorted
// input. Links between neighbours of one height are long in any order of insertion.
func height(path label) int { return min(bits.LeadingZeros64(pathHash(path))/2, heights-1) }

// skipPointers has, for each height, the nearest known node on one side that is at least that
// high. Where there is none it has the empty label, which on the left means the head.
type skipPointers [heights]label

// setNearest records path as the nearest node at every height up to its own.
func (s *skipPointers) setNearest(path label) {
	for h := range height(path) + 1 {
		s[h] = path
	}
}

// successor returns the next node in an RDHT, or the empty label for the last node.
func (n node) successor() label {
	if i, _ := slices.BinarySearchFunc(n.links, n.label, comparePaths); i < len(n.links) {
		return n.links[i]
	}
	return label{}
}

// addLinks adds links to n, prunes them if there are too many, and reports whether they
// changed. It stores no link to the head, which every search knows.
func (n *node) addLinks(at ...label) bool {
	before := n.links
	n.links = sortedPaths(slices.DeleteFunc(slices.Concat(before, at), func(l label) bool { return l.n == 0 || l == n.label }))
	if len(n.links) > maxLinks {
		n.pruneLinks()
	}
	return !slices.Equal(before, n.links)
}

// pruneLinks cuts n's links down to maxLinks. It keeps the skip pointers on both sides, which
// include the two neighbours. It fills the remaining room with the highest nodes, which are
// spread evenly over the list.
func (n *node) pruneLinks() {
	var left, right skipPointers
	middle, _ := slices.BinarySearchFunc(n.links, n.label, comparePaths)
	for _, l := range n.links[:middle] {
		left.setNearest(l)
	}
	for _, l := range slices.Backward(n.links[middle:]) {
		right.setNearest(l)
	}
	hashes := make(map[label]uint64, len(n.links))
	for _, l := range n.links {
		if !slices.Contains(left[:], l) && !slices.Contains(right[:], l) {
			hashes[l] = pathHash(l)
		}
	}
	slices.SortFunc(n.links, func(a, b label) int { return cmp.Compare(hashes[a], hashes[b]) })
	n.links = sortedPaths(n.links[:maxLinks])
}
