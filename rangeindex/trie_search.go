package rangeindex

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/michord/michord"
)

const (
	// maxGuesses bounds the gets that a search makes on the strength of hints alone.
	maxGuesses = 4
	// maxMissingLevels is how many consecutive missing nodes a search will look below.
	maxMissingLevels = 3
	// lookahead is how many levels a sequential scan searches at a time.
	lookahead = 64
)

// cell is a subtree that a walk has yet to visit, with the state of the search for the leaf
// that covers it.
type cell struct {
	*trieTask
	label label
	// The leaf is thought to lie at a depth from lo to hi. If it is deeper than the label, the
	// cell has several leaves, and must be divided.
	lo, hi int
	// first and last are the depths to probe in this round. If checkSummary is set, the summary
	// node above them is probed too.
	first, last  int
	checkSummary bool
	// leaf is the result of the search, or nil until it is found.
	leaf *node

	// guesses counts the gets that were made on the strength of hints.
	guesses int
	// failedSearches counts the searches that ended without a leaf. From exhaustiveAfter on, the
	// search is exhaustive: it gets every prefix of the label at once, and so needs no interior
	// node.
	failedSearches int
	// lastGenerations has the generations that the last exhaustive round saw.
	lastGenerations []michord.Generation
	// missingLevels counts the consecutive missing nodes that the search has gone below.
	missingLevels int
}

// exhaustiveAfter is the number of failed searches after which a cell probes every prefix.
const exhaustiveAfter = 2

func (p *trieTask) cell(l label) cell { return cell{trieTask: p, label: l, lo: p.top.n, hi: l.n + 1} }

func (c *cell) restart() { c.lo, c.hi, c.leaf = c.top.n, c.label.n+1, nil }

// divide returns the cells that replace c when its leaves are deeper than its label.
func (c *cell) divide() (children []cell) {
	for _, l := range c.children(c.label) {
		children = append(children, cell{trieTask: c.trieTask, label: l, lo: c.lo, hi: l.n + 1, missingLevels: c.missingLevels})
	}
	return children
}

func (c *cell) at(depth int) nodeAddr { return nodeAddr{c.trie, c.label.prefix(depth)} }

// targets returns the nodes that c probes in this round.
func (c *cell) targets() (targets []nodeAddr) {
	if c.checkSummary && c.leaf == nil {
		targets = append(targets, c.at(c.summaryAbove(c.first-1)))
	}
	for depth := c.first; depth <= c.last && c.leaf == nil; depth++ {
		targets = append(targets, c.at(depth))
	}
	return targets
}

// chooseProbes sets the depths that c probes next. It returns false if c must be divided
// instead.
func (w *walk) chooseProbes(c *cell) bool {
	from, to, open := c.lo, min(c.hi, c.label.n), c.hi > c.label.n
	c.checkSummary = false
	ask := func(first, last int) bool {
		c.first, c.last = first, last
		return true
	}
	if from > c.label.n {
		return false
	}
	if c.failedSearches >= exhaustiveAfter {
		return ask(c.top.n, c.label.n)
	}
	if depth, guess := c.hints.lookup(c.label); c.guesses < maxGuesses && from <= depth && depth <= to {
		switch {
		case guess == leaf:
			c.guesses++
			c.checkSummary = w.hinted() && !w.sequential && depth > c.top.n && c.hints.isUnverified(c.label)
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
	switch summary := c.summaryAbove(from + summaryLevels - 1); {
	case c.sparse && from == c.top.n:
		// Most segments are a single leaf.
		return ask(from, from)
	case w.options.Lookup == LookupLinear:
		return ask(from, from)
	case w.options.Lookup == LookupParallel:
		return ask(from, to)
	case w.hinted() && c.guesses < maxGuesses && summary <= to:
		c.guesses++
		return ask(summary, summary)
	case !w.hinted() && w.purpose == reading && !w.sequential && open:
		return ask(to, to)
	}
	return ask((from+to)/2, (from+to)/2)
}

// narrow updates c's search from the results of a round.
func (w *walk) narrow(c *cell, answers map[nodeAddr]probeResult) error {
	hinted, _ := c.hints.lookup(c.label)
	// Another cell may have probed the hinted node.
	seen := []probeResult{answers[c.at(hinted)]}
	for _, at := range c.targets() {
		seen = append(seen, answers[at])
	}
	if i := slices.IndexFunc(seen, func(a probeResult) bool { return a.err == nil && (a.state == leaf || a.state == stripped) }); i >= 0 {
		c.leaf = &seen[i].node
		return nil
	}
	seen = seen[1:]
	for _, a := range seen {
		if a.err != nil && (!errors.Is(a.err, michord.ErrUnavailable) || w.ctx.Err() != nil) {
			return a.err
		}
	}
	if c.failedSearches >= exhaustiveAfter {
		return w.concludeExhaustive(c, seen)
	}
	for _, a := range seen {
		switch {
		case a.err != nil:
			c.failedSearches = exhaustiveAfter
		case a.unused():
			c.hi = min(c.hi, a.label.n-1)
		case a.state == splitting:
			// The split's plan may include nodes that seemed unused.
			c.lo, c.hi, c.guesses = a.label.n+1, c.label.n+1, 0
		default:
			c.lo = max(c.lo, a.label.n+1)
		}
	}
	if c.lo > c.hi || c.failedSearches >= exhaustiveAfter {
		c.failedSearches++
		c.restart()
	}
	return nil
}

// concludeExhaustive decides what follows an exhaustive round that found no leaf: to go
// deeper, to try again, or to fail. seen has the result for each prefix, from the root down.
func (w *walk) concludeExhaustive(c *cell, seen []probeResult) error {
	var failure error
	var generations []michord.Generation
	inUse, answered := -1, 0
	for i, a := range seen {
		failure = cmp.Or(a.err, failure)
		generations = append(generations, a.generation)
		if a.err == nil {
			answered++
			if !a.unused() {
				inUse = i
			}
		}
	}
	last := seen[len(seen)-1]
	switch {
	case inUse == len(seen)-1:
		c.lo, c.missingLevels = c.label.n+1, 0
		return nil
	case last.err == nil && slices.ContainsFunc(seen[inUse+1:], func(a probeResult) bool { return a.err != nil }):
		return failure
	case last.err == nil && !slices.Equal(generations, c.lastGenerations):
		// The trie may have changed between the gets. A node counts as missing only once two
		// rounds have seen the same generations.
		c.lastGenerations = generations
		return nil
	}
	// The index may have been dropped, or the whole store may be down.
	if last.err == nil || answered == 0 {
		if err := w.checkExists(w.ctx); err != nil {
			return err
		}
	}
	// Only if every get succeeded is the node known to be missing. Otherwise the node that could
	// not be read may be a marker, whose plan includes it.
	if failure == nil {
		failure = &missingNodeError{c.trie, w.prefix, seen[inUse+1].node, seen[max(inUse, 0)].era}
	}
	// The missing node may be an interior one, whose leaves still exist. Look below it.
	if c.missingLevels++; c.missingLevels > maxMissingLevels || w.purpose == repairing || len(c.children(c.label)) == 0 {
		return failure
	}
	c.lo = c.label.n + 1
	return nil
}

// missingNodeError reports a node that is missing from the trie, although its parent is
// interior.
type missingNodeError struct {
	trie      *trie
	prefix    string
	node      node
	parentEra uint64
}

func (e *missingNodeError) Error() string {
	return fmt.Sprintf("the object %q is gone, with any items that it had: repair the index, and add them again", e.prefix+e.trie.name+e.node.label.name())
}
