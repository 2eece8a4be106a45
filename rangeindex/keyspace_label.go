package rangeindex

import (
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"strings"
)

// label is a string of bits. It names a node of a trie, and stands for all the
// paths that begin with it.
type label struct {
	bits string // n bits, and zeros to fill the last byte
	n    int
}

// numberLabel returns the low width bits of v as a label.
func numberLabel(v uint64, width int) label {
	return textLabel(string(binary.BigEndian.AppendUint64(nil, v<<(64-width)))).prefix(width)
}

func textLabel(s string) label { return label{s, 8 * len(s)} }

// bit returns bit i, or zero past the end.
func (l label) bit(i int) int {
	if i >= l.n {
		return 0
	}
	return int(l.bits[i/8]>>(7-i%8)) & 1
}

// prefix returns the first n bits. l must have at least that many.
func (l label) prefix(n int) label {
	whole, spare := l.bits[:(n+7)/8], -n&7
	if spare == 0 || whole[n/8]<<(8-spare) == 0 {
		return label{whole, n}
	}
	b := []byte(whole)
	b[n/8] &= 0xff << spare
	return label{string(b), n}
}

// resize cuts l to n bits, or extends it with copies of fill.
func (l label) resize(n, fill int) label {
	if n <= l.n {
		return l.prefix(n)
	}
	return l.join(textLabel(strings.Repeat(string([]byte{byte(-fill)}), (n-l.n+7)/8)).prefix(n - l.n))
}

func (l label) join(tail label) label {
	n, used := l.n+tail.n, l.n%8
	if used == 0 {
		return label{l.bits + tail.bits, n}
	}
	b := append(make([]byte, 0, len(l.bits)+len(tail.bits)), l.bits...)
	for i := range len(tail.bits) {
		b[len(b)-1] |= tail.bits[i] >> used
		b = append(b, tail.bits[i]<<(8-used))
	}
	return label{string(b[:(n+7)/8]), n}
}

var oneBit = [2]label{{"\x00", 1}, {"\x80", 1}}

func (l label) child(bit int) label { return l.join(oneBit[bit]) }
func (l label) parent() label       { return l.prefix(l.n - 1) }
func (l label) sibling() label      { return l.parent().child(1 - l.bit(l.n-1)) }

// adjacent returns the largest subtree that adjoins l on the left (side 0) or the right (side
// 1). It reports false at the edge of the trie.
func (l label) adjacent(side int) (label, bool) {
	for n := l.n; n > 0; n-- {
		if l.bit(n-1) != side {
			return l.prefix(n).sibling(), true
		}
	}
	return label{}, false
}

// number returns the first width bits as an integer. A shorter label is extended with the bit
// fill.
func (l label) number(width, fill int) uint64 {
	var first [8]byte
	copy(first[:], l.bits)
	return (binary.BigEndian.Uint64(first[:]) | -uint64(fill)>>l.n) >> (64 - width)
}

// commonLen returns the length of the longest common prefix of a and b.
func commonLen(a, b label) int {
	most := min(a.n, b.n)
	for i := range (most + 7) / 8 {
		if differ := a.bits[i] ^ b.bits[i]; differ != 0 {
			return min(most, 8*i+bits.LeadingZeros8(differ))
		}
	}
	return most
}

// under reports whether l begins with top.
func (l label) under(top label) bool { return commonLen(l, top) == top.n }

// compareSubtrees orders two subtrees from left to right. It returns zero if one contains the
// other.
func compareSubtrees(a, b label) int {
	if n := commonLen(a, b); n < min(a.n, b.n) {
		return a.bit(n) - b.bit(n)
	}
	return 0
}

// namePrefix returns l's whole nibbles in hex. The names of all its descendants begin with
// that, so a listing can find them.
func (l label) namePrefix() string { return hex.EncodeToString([]byte(l.bits))[:l.n/4] }

// name returns the label as it appears in an object's key: namePrefix, a dot, and the
// remaining bits in binary.
func (l label) name() string {
	name := []byte(l.namePrefix() + ".")
	for i := l.n &^ 3; i < l.n; i++ {
		name = append(name, '0'+byte(l.bit(i)))
	}
	return string(name)
}

const rootName = "."

// parseLabel is the inverse of label.name.
func parseLabel(name string) (label, bool) {
	stem, rest, _ := strings.Cut(name, ".")
	b, err := hex.DecodeString(stem + strings.Repeat("0", len(stem)%2))
	if err != nil {
		return label{}, false
	}
	l := textLabel(string(b)).prefix(4 * len(stem))
	for _, digit := range []byte(rest) {
		l = l.child(int(digit & 1))
	}
	return l, l.name() == name
}
