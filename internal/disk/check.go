package disk

import (
	"bytes"
	"slices"
)

// checkResult is what a check of the whole file found.
type checkResult struct {
	// repairs has the buckets that must be rewritten, with the tallies that they will then have.
	repairs map[string]tally
	// growth estimates the bytes that a migration would add to a file that has no checksums.
	growth int64
}

// checker reads every page that is in use, except for the values in bodyBucket.
type checker struct {
	*snapshot
	checkResult
	// claimed marks the pages for which a use has been found.
	claimed []bool
}

// check verifies the whole file, and changes nothing. It returns an error for damage that
// cannot be confined to gaps.
func (s *snapshot) check() (checkResult, error) {
	c := checker{snapshot: s, checkResult: checkResult{repairs: map[string]tally{}}, claimed: make([]bool, s.count)}
	err := catchFault(c.run)
	return c.checkResult, err
}

func (c *checker) run() error {
	err := c.claim(c.freelist.id, len(c.freelist.bytes))
	for i := 0; err == nil && i < c.freelist.len(); i++ {
		err = c.claim(c.freelist.at(i), c.pageSize)
	}
	if err != nil {
		return corruptf("its list of free pages is wrong")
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
		return corruptf("page %d is neither in use nor free", lost+2)
	}
	if err == nil && c.needsRepair && !c.progress.current() {
		return corruptf("its list of buckets or its settings are malformed")
	}
	return err
}

// claim records a use of the pages that size bytes take from first on. It fails if one of them
// already has a use.
func (c *checker) claim(first pageID, size int) error {
	for i := range c.spanOf(size) {
		if id := first + i; id < 2 || id >= c.count || c.claimed[id] {
			return corruptf("page %d is used twice, or is both in use and free", id)
		}
		c.claimed[first+i] = true
	}
	return nil
}

// enter claims a page. For a branch it also has the kernel prefetch the children, so that they
// are read in parallel.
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

// checkLayout checks a bucket in a file that is not fully migrated. Its rows may have no
// checksums, so only its structure can be checked, and no damage can be confined to a gap.
func (c *checker) checkLayout(name string, b *bucket) error {
	return c.walkBucket(b, func(p *page, within bounds) error {
		if !c.wellFormed(p, within, 0) {
			return corruptf("page %d, of the bucket %q, is malformed or out of order", p.id, name)
		}
		if size, _ := p.packed(); p.leaf && size+p.count*b.codec.overhead() > len(p.bytes) {
			c.growth += int64(c.pageSize)
		}
		return c.enter(p)
	})
}

// checkRows verifies every row of a bucket, and compares the undamaged ones with its tally. Each
// run of damaged rows becomes a gap between the undamaged rows around it. If the bucket needs
// repair, it is added to c.repairs.
func (c *checker) checkRows(name string, b *bucket) error {
	have := tally{gaps: slices.Clone(b.gaps)}
	var last []byte // the last undamaged key
	var damaged uint64
	inGap, wellFormed := false, true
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
		wellFormed = wellFormed && c.wellFormed(p, within, 0)
		if p.count == 0 && within.first != nil {
			return corruptf("page %d is empty", p.id)
		}
		for i := 0; p.leaf && i < p.count; i++ {
			key, stored := p.item(i)
			sum, undamaged := b.codec.verify(key, stored)
			switch {
			case !undamaged:
				damaged, inGap = damaged+1, true
				continue
			case bytes.Compare(last, key) >= 0:
				return corruptf("the rows of the bucket %q are out of order", name)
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
	case err != nil || whole && wellFormed && damaged == 0:
		return err
	case name == nodeBucket && (!whole || damaged > 0):
		return corruptf("the node's own settings fail their checksums")
	case !whole && have.rows >= b.rows, have.rows+damaged < b.rows:
		// The damaged rows do not explain the difference from the tally. So the disk has lost a write,
		// and some leaf is an older version of itself. Any leaf might be, so no gap can describe that.
		return corruptf("the bucket %q does not have the rows that were written to it", name)
	}
	c.repairs[name] = have
	return nil
}
