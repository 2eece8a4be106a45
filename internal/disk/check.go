package disk

import (
	"bytes"
	"slices"
)

// findings are what a check of the whole file found.
type findings struct {
	// repairs has the buckets that must be rewritten, with the tallies that they will have.
	repairs map[string]tally
	// growth is about the bytes by which checksums would lengthen a file that has none.
	growth int64
}

// checker reads every page that is in use, but for the values in bodyBucket.
type checker struct {
	*snapshot
	findings
	claimed []bool
}

// check returns an error for damage that cannot be confined to gaps.
func (s *snapshot) check() (findings, error) {
	c := checker{snapshot: s, findings: findings{repairs: map[string]tally{}}, claimed: make([]bool, s.count)}
	err := catchFault(c.run)
	return c.findings, err
}

func (c *checker) run() error {
	err := c.claim(c.freelist.id, len(c.freelist.bytes))
	for i := 0; err == nil && i < c.freelist.len(); i++ {
		err = c.claim(c.freelist.at(i), c.pageSize)
	}
	if err != nil {
		return brokenf("its list of free pages is wrong")
	}
	root, err := c.bucketTree()
	if err == nil {
		err = c.walk(root, func(p *page, _ bounds) error { return c.enter(p) })
	}
	for name, b := range c.buckets {
		switch {
		case err != nil:
			return err
		case !c.progress.current():
			err = c.checkLayout(name, b)
		case name == journalBucket: // load has verified its rows
			err = c.walkBucket(b, func(p *page, _ bounds) error { return c.enter(p) })
		default:
			err = c.checkRows(name, b)
		}
	}
	if lost := slices.Index(c.claimed[2:], false); err == nil && lost >= 0 {
		return brokenf("page %d is neither in use nor free", lost+2)
	}
	if err == nil && c.irregular && !c.progress.current() {
		return brokenf("its list of buckets or its settings are malformed")
	}
	return err
}

// claim sees that each page has one use.
func (c *checker) claim(first pageID, size int) error {
	for i := range c.spanOf(size) {
		if id := first + i; id < 2 || id >= c.count || c.claimed[id] {
			return brokenf("page %d is used twice, or is both in use and free", id)
		}
		c.claimed[first+i] = true
	}
	return nil
}

// enter claims a page, and has its children read ahead, many at a time.
func (c *checker) enter(p *page) error {
	for i := 0; !p.leaf && c.mapped != nil && i < p.count; i++ {
		if child, err := c.read(p.child(i), 1); err == nil {
			prefetch(child)
		}
	}
	if p.id == 0 {
		return nil
	}
	return c.claim(p.id, len(p.bytes))
}

// checkLayout is for rows that may have no checksums, where damage cannot be confined.
func (c *checker) checkLayout(name string, b *bucket) error {
	return c.walkBucket(b, func(p *page, within bounds) error {
		if !c.regular(p, within, 0) {
			return brokenf("page %d, of the bucket %q, is malformed or out of order", p.id, name)
		}
		if size, _ := p.packed(); p.leaf && size+p.count*b.codec.overhead() > len(p.bytes) {
			c.growth += int64(c.pageSize)
		}
		return c.enter(p)
	})
}

func (c *checker) checkRows(name string, b *bucket) error {
	have := tally{gaps: slices.Clone(b.gaps)}
	var last []byte // the last sound key
	var damaged uint64
	inGap, regular := false, true
	addGap := func(after, to []byte) {
		g := gap{to: bytes.Clone(to), found: c.tx()}
		if after != nil {
			g.from = After(after)
		}
		if before(g.from, g.to) {
			have.gaps = have.gaps.replace(g.from, g.to, g)
		}
	}
	err := c.walkBucket(b, func(p *page, within bounds) error {
		regular = regular && c.regular(p, within, 0)
		if p.count == 0 && within.first != nil {
			return brokenf("page %d is empty", p.id)
		}
		for i := 0; p.leaf && i < p.count; i++ {
			key, stored := p.item(i)
			sum, sound := b.codec.verify(key, stored)
			switch {
			case !sound:
				damaged, inGap = damaged+1, true
				continue
			case bytes.Compare(last, key) >= 0:
				return brokenf("the rows of the bucket %q are out of order", name)
			case inGap:
				addGap(last, key)
			}
			have.add(sum)
			last, inGap = key, false
		}
		return c.enter(p)
	})
	if inGap {
		addGap(last, nil)
	}
	switch whole := have.rows == b.rows && have.sum == b.sum; {
	case err != nil || whole && regular && damaged == 0:
		return err
	case name == nodeBucket && (!whole || damaged > 0):
		return brokenf("the node's own settings fail their checksums")
	case !whole && have.rows >= b.rows, have.rows+damaged < b.rows:
		// The damaged rows do not explain the difference. So some leaf is an old one, and any might be.
		return brokenf("the bucket %q does not have the rows that were written to it", name)
	}
	c.repairs[name] = have
	return nil
}
