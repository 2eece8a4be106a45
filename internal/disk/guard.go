package disk

import "bytes"

// guard goes ahead of a checkpoint's step in one bucket, and verifies the pages that bbolt
// will change. Those are the pages on the way to a key, and for a deletion the pages beside
// them, with which they may be merged. It also verifies those for a key past the end of its
// leaf, which a damaged branch may have led away from its row.
type guard struct {
	*snapshot
	bucket *bucket
	// regularPages has those that are verified.
	regularPages map[pageID]bool
	// leaf is where the last key was. besides means that its neighbours are verified too.
	leaf    located
	besides bool
	// merged is the bytes of a neighbour that a deletion in leaf may write anew, until they are counted.
	merged int
	// touched counts the bytes of pages that bbolt may have to write anew.
	touched int
}

// located is a page with its bounds. It has no bytes where there is no such page.
type located struct {
	page
	bounds
}

func newGuard(s *snapshot, b *bucket) *guard {
	return &guard{snapshot: s, bucket: b, regularPages: map[pageID]bool{}}
}

// approach takes keys in rising order. It returns the checksum of the key's row, if it has one.
func (g *guard) approach(key []byte, deleting bool) (sum uint32, exists bool, err error) {
	if g.bucket == nil || g.bucket.value == nil {
		return 0, false, nil
	}
	if g.leaf.bytes == nil || !before(key, g.leaf.limit) {
		err = g.descend(key, deleting)
	}
	i := g.leaf.search(key)
	if err == nil && !g.besides && (deleting || i == g.leaf.count) {
		err = g.descend(key, true)
	}
	if err != nil {
		return 0, false, irregularIfBroken(err)
	}
	if deleting {
		g.touched, g.merged = g.touched+g.merged, 0
	}
	if i < g.leaf.count && bytes.Equal(g.leaf.key(i), key) {
		sum, _ = g.bucket.codec.verify(g.leaf.item(i))
		return sum, true, nil
	}
	return 0, false, nil
}

func (g *guard) descend(key []byte, besides bool) (err error) {
	var left, at, right located
	if at.page, err = g.rootOf(g.bucket); err == nil {
		err = g.verify(&at)
	}
	for depth := 0; err == nil && !at.leaf; depth++ {
		if depth > maxDepth {
			return errIrregular
		}
		i := at.search(key)
		if besides {
			if i > 0 {
				left, err = g.child(&at, i-1)
			} else if left.bytes != nil {
				left, err = g.child(&left, left.count-1)
			}
			if err == nil && i+1 < at.count {
				right, err = g.child(&at, i+1)
			} else if err == nil && right.bytes != nil {
				right, err = g.child(&right, 0)
			}
		}
		if err == nil {
			at, err = g.child(&at, i)
		}
	}
	if err != nil {
		return err
	}
	if left.bytes != nil && !left.leaf || right.bytes != nil && !right.leaf {
		return errIrregular
	}
	for i := range at.count {
		if _, sound := g.bucket.codec.verify(at.item(i)); !sound {
			return errIrregular
		}
	}
	if g.leaf.bytes == nil || g.leaf.id != at.id {
		g.touched += len(at.bytes)
	}
	g.leaf, g.besides, g.merged = at, besides, 0
	if len(at.bytes) > g.pageSize { // a leaf of a few large rows is often merged
		g.merged = max(len(left.bytes), len(right.bytes))
	}
	return nil
}

func (g *guard) child(parent *located, i int) (child located, err error) {
	if parent.leaf {
		return child, errIrregular
	}
	if child.page, err = g.page(parent.child(i)); err != nil {
		return child, err
	}
	child.bounds = parent.boundsOf(i, parent.bounds)
	return child, g.verify(&child)
}

func (g *guard) verify(p *located) error {
	// A page that is known is still compared with its parent, since two may lead to it.
	if g.regularPages[p.id] && (p.first == nil || p.count > 0 && bytes.Equal(p.key(0), p.first)) {
		return nil
	}
	if !g.regular(&p.page, p.bounds, 0) {
		return errIrregular
	}
	g.regularPages[p.id] = true
	return nil
}

// approachAll comes before the deletion of the bucket, for which bbolt visits every page.
func (g *guard) approachAll() error {
	return irregularIfBroken(g.walkBucket(g.bucket, func(p *page, within bounds) error {
		if !g.regular(p, within, 0) {
			return errIrregular
		}
		return nil
	}))
}
