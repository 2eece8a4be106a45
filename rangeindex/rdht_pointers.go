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
	// heights is how many there are. Each has a quarter of the nodes of the one below.
	heights = 16
	// maxPointers keeps a node of numbers or places small enough to be stored inline.
	// It leaves room for the nearest node of every height on both sides.
	maxPointers = 64
)

// comparePaths orders the nodes of an RDHT, with the head first.
func comparePaths(a, b label) int { return strings.Compare(a.bits, b.bits) }

// sortedPaths puts paths in order, in place, and drops the repeats.
func sortedPaths(paths []label) []label {
	slices.SortFunc(paths, comparePaths)
	return slices.Compact(paths)
}

// lot is a number that looks random, and that any writer can tell from a pointer
// alone. The lower it is, the taller the node.
func lot(path label) uint64 {
	if path.n == 0 {
		return 0
	}
	sum := sha256.Sum256([]byte(path.bits))
	return binary.BigEndian.Uint64(sum[:])
}

// height is a node's level, as in a skip list. The paper's pointers grow long
// only when later items fall between their ends, which sorted input never does.
// Pointers between neighbours of one height are long in any order of insertion.
func height(path label) int { return min(bits.LeadingZeros64(lot(path))/2, heights-1) }

// stairs has, for each height, the nearest known node on one side that is at least
// so tall. Where there is none it has the empty label, which on the left is the head.
type stairs [heights]label

// pass puts path on the stairs, as nearer than any that is there.
func (s *stairs) pass(path label) {
	for h := range height(path) + 1 {
		s[h] = path
	}
}

// successor is the empty label for the last node.
func (n node) successor() label {
	if i, _ := slices.BinarySearchFunc(n.links, n.label, comparePaths); i < len(n.links) {
		return n.links[i]
	}
	return label{}
}

// point adds pointers to n, and reports whether any was new and worth keeping.
// None is to the head, which every search knows.
func (n *node) point(at ...label) bool {
	before := n.links
	n.links = sortedPaths(slices.DeleteFunc(slices.Concat(before, at), func(l label) bool { return l.n == 0 || l == n.label }))
	if len(n.links) > maxPointers {
		n.thin()
	}
	return !slices.Equal(before, n.links)
}

// thin keeps the stairs on both sides, which begin with the neighbours, and then
// the tallest nodes, which are spread evenly over the list.
func (n *node) thin() {
	var left, right stairs
	middle, _ := slices.BinarySearchFunc(n.links, n.label, comparePaths)
	for _, l := range n.links[:middle] {
		left.pass(l)
	}
	for _, l := range slices.Backward(n.links[middle:]) {
		right.pass(l)
	}
	lots := make(map[label]uint64, len(n.links))
	for _, l := range n.links {
		if !slices.Contains(left[:], l) && !slices.Contains(right[:], l) {
			lots[l] = lot(l)
		}
	}
	slices.SortFunc(n.links, func(a, b label) int { return cmp.Compare(lots[a], lots[b]) })
	n.links = sortedPaths(n.links[:maxPointers])
}
