package rangeindex

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/michord/michord"
)

const (
	// maxGuesses bounds the gets that a search makes on hints alone.
	maxGuesses = 4
	// maxBridged is how many missing levels in a row a search looks below.
	maxBridged = 3
	// lookahead is how many levels a sequential scan searches at a time.
	lookahead = 64
)

// cell is a subtree, and the search for the leaf that lies on its label.
type cell struct {
	*part
	label label
	// The leaf is thought to lie at a depth from lo to hi. Any depth past the
	// label's means that the cell is to be divided.
	lo, hi int
	// first and last are the depths that it asks for in this round. If checks is
	// set, it asks the atlas node above them too.
	first, last int
	checks      bool
	leaf        *node

	guesses int
	// setbacks counts the searches that failed. After the second, it sweeps: it gets
	// every prefix at once, which needs no interior node.
	setbacks int
	// swept is the generations that the last sweep saw.
	swept   []michord.Generation
	bridged int
}

const sweeping = 2

func (p *part) cell(l label) cell { return cell{part: p, label: l, lo: p.top.n, hi: l.n + 1} }

func (c *cell) restart() { c.lo, c.hi, c.leaf = c.top.n, c.label.n+1, nil }

func (c *cell) divide() (children []cell) {
	for _, l := range c.children(c.label) {
		children = append(children, cell{part: c.part, label: l, lo: c.lo, hi: l.n + 1, bridged: c.bridged})
	}
	return children
}

func (c *cell) at(depth int) address { return address{c.trie, c.label.prefix(depth)} }

func (c *cell) aims() (aims []address) {
	if c.checks && c.leaf == nil {
		aims = append(aims, c.at(c.atlasAbove(c.first-1)))
	}
	for depth := c.first; depth <= c.last && c.leaf == nil; depth++ {
		aims = append(aims, c.at(depth))
	}
	return aims
}

// aim chooses what c asks for next, or reports that it is to be divided.
func (w *walk) aim(c *cell) bool {
	from, to, open := c.lo, min(c.hi, c.label.n), c.hi > c.label.n
	c.checks = false
	ask := func(first, last int) bool {
		c.first, c.last = first, last
		return true
	}
	if from > c.label.n {
		return false
	}
	if c.setbacks >= sweeping {
		return ask(c.top.n, c.label.n)
	}
	if depth, guess := c.hints.along(c.label); c.guesses < maxGuesses && from <= depth && depth <= to {
		switch {
		case guess == leaf:
			c.guesses++
			c.checks = w.hinted() && !w.sequential && depth > c.top.n && c.hints.doubts(c.label)
			return ask(depth, depth)
		case guess == interior && open:
			return false
		case guess != interior:
			from = depth
		}
	}
	if w.sequential && !c.sparse && open && c.label.n < min(from+lookahead, w.space.depth()) {
		return false
	}
	switch atlas := c.atlasAbove(from + atlasLevels - 1); {
	case c.sparse && from == c.top.n: // most segments are one leaf
		return ask(from, from)
	case w.options.Lookup == LookupLinear:
		return ask(from, from)
	case w.options.Lookup == LookupParallel:
		return ask(from, to)
	case w.hinted() && c.guesses < maxGuesses && atlas <= to:
		c.guesses++
		return ask(atlas, atlas)
	case !w.hinted() && w.purpose == reading && !w.sequential && open:
		return ask(to, to)
	}
	return ask((from+to)/2, (from+to)/2)
}

// learn narrows c's search by a round's answers.
func (w *walk) learn(c *cell, answers map[address]answer) error {
	hinted, _ := c.hints.along(c.label)
	seen := []answer{answers[c.at(hinted)]} // which another cell may have asked for
	for _, at := range c.aims() {
		seen = append(seen, answers[at])
	}
	if i := slices.IndexFunc(seen, func(a answer) bool { return a.err == nil && (a.state == leaf || a.state == stripped) }); i >= 0 {
		c.leaf = &seen[i].node
		return nil
	}
	seen = seen[1:]
	for _, a := range seen {
		if a.err != nil && (!errors.Is(a.err, michord.ErrUnavailable) || w.ctx.Err() != nil) {
			return a.err
		}
	}
	if c.setbacks >= sweeping {
		return w.conclude(c, seen)
	}
	for _, a := range seen {
		switch {
		case a.err != nil:
			c.setbacks = sweeping
		case a.unused():
			c.hi = min(c.hi, a.label.n-1)
		case a.state == splitting: // whose plan may have what seemed unused
			c.lo, c.hi, c.guesses = a.label.n+1, c.label.n+1, 0
		default:
			c.lo = max(c.lo, a.label.n+1)
		}
	}
	if c.lo > c.hi || c.setbacks >= sweeping {
		c.setbacks++
		c.restart()
	}
	return nil
}

// conclude reads a sweep that found no leaf.
func (w *walk) conclude(c *cell, seen []answer) error {
	var failure error
	var generations []michord.Generation
	inUse, answered := -1, 0
	for i, a := range seen {
		if failure, generations = cmp.Or(a.err, failure), append(generations, a.generation); a.err == nil {
			if answered++; !a.unused() {
				inUse = i
			}
		}
	}
	last := seen[len(seen)-1]
	switch {
	case inUse == len(seen)-1:
		c.lo, c.bridged = c.label.n+1, 0
		return nil
	case last.err == nil && slices.ContainsFunc(seen[inUse+1:], func(a answer) bool { return a.err != nil }):
		return failure
	case last.err == nil && !slices.Equal(generations, c.swept): // the trie may have been changing
		c.swept = generations
		return nil
	}
	if last.err == nil || answered == 0 { // the index may be dropped, or the whole store down
		if err := w.checkExists(w.ctx); err != nil {
			return err
		}
	}
	if failure == nil { // or else the node that did not answer may be a marker
		failure = &holeError{c.trie, w.prefix, seen[inUse+1].node, seen[max(inUse, 0)].era}
	}
	// What is missing may be an interior node, with its leaves still there.
	if c.bridged++; c.bridged > maxBridged || w.purpose == repairing || len(c.children(c.label)) == 0 {
		return failure
	}
	c.lo = c.label.n + 1
	return nil
}

// holeError is a node that the trie lacks, though its parent is interior.
type holeError struct {
	trie      *trie
	prefix    string
	node      node
	parentEra uint64
}

func (e *holeError) Error() string {
	return fmt.Sprintf("the object %q is gone, with any items that it had: repair the index, and add them again", e.prefix+e.trie.name+e.node.label.name())
}
