package disk

import "bytes"

// verifier verifies the pages of one bucket just before a checkpoint has bbolt change them, so
// that bbolt never acts on a damaged page or spreads its damage.
//
// Those are the pages on the path to each key. For a deletion they include the siblings of
// those pages, with which bbolt may merge them. The siblings are also verified for a key past
// the end of its leaf, since a damaged branch may have led that key away from its row.
type verifier struct {
	*snapshot
	bucket *bucket
	// verified has the pages that are known to be well-formed.
	verified map[pageID]bool
	// leaf is the leaf of the last key, and siblingsVerified says whether its siblings were
	// verified too.
	leaf             boundedPage
	siblingsVerified bool
	// mergeBytes is the size of a sibling that a deletion in leaf may rewrite. It is zero once
	// that has been added to dirtyBytes.
	mergeBytes int
	// dirtyBytes counts the bytes of the pages that bbolt may have to rewrite.
	dirtyBytes int
}

// boundedPage is a page with the bounds that its ancestors give it. Its bytes are nil if there
// is no such page.
type boundedPage struct {
	page
	bounds
}

func newVerifier(s *snapshot, b *bucket) *verifier {
	return &verifier{snapshot: s, bucket: b, verified: map[pageID]bool{}}
}

// verifyPath verifies the pages that a write of key may change, and returns the checksum of
// the key's present row, if it has one. Keys must come in increasing order. Damage is reported
// as errNeedsRepair.
func (v *verifier) verifyPath(key []byte, deleting bool) (sum uint32, exists bool, err error) {
	if v.bucket == nil || v.bucket.value == nil {
		return 0, false, nil
	}
	if v.leaf.bytes == nil || !before(key, v.leaf.limit) {
		err = v.descend(key, deleting)
	}
	i := v.leaf.search(key)
	if err == nil && !v.siblingsVerified && (deleting || i == v.leaf.count) {
		err = v.descend(key, true)
	}
	if err != nil {
		return 0, false, needsRepairIfCorrupt(err)
	}
	if deleting {
		v.dirtyBytes, v.mergeBytes = v.dirtyBytes+v.mergeBytes, 0
	}
	if i < v.leaf.count && bytes.Equal(v.leaf.key(i), key) {
		sum, _ = v.bucket.codec.verify(v.leaf.item(i))
		return sum, true, nil
	}
	return 0, false, nil
}

func (v *verifier) descend(key []byte, withSiblings bool) (err error) {
	var left, at, right boundedPage
	if at.page, err = v.rootOf(v.bucket); err == nil {
		err = v.verify(&at)
	}
	for depth := 0; err == nil && !at.leaf; depth++ {
		if depth > maxDepth {
			return errNeedsRepair
		}
		i := at.search(key)
		if withSiblings {
			if i > 0 {
				left, err = v.child(&at, i-1)
			} else if left.bytes != nil {
				left, err = v.child(&left, left.count-1)
			}
			if err == nil && i+1 < at.count {
				right, err = v.child(&at, i+1)
			} else if err == nil && right.bytes != nil {
				right, err = v.child(&right, 0)
			}
		}
		if err == nil {
			at, err = v.child(&at, i)
		}
	}
	if err != nil {
		return err
	}
	if left.bytes != nil && !left.leaf || right.bytes != nil && !right.leaf {
		return errNeedsRepair
	}
	for i := range at.count {
		if _, undamaged := v.bucket.codec.verify(at.item(i)); !undamaged {
			return errNeedsRepair
		}
	}
	if v.leaf.bytes == nil || v.leaf.id != at.id {
		v.dirtyBytes += len(at.bytes)
	}
	v.leaf, v.siblingsVerified, v.mergeBytes = at, withSiblings, 0
	if len(at.bytes) > v.pageSize { // a leaf of a few large rows is often merged
		v.mergeBytes = max(len(left.bytes), len(right.bytes))
	}
	return nil
}

func (v *verifier) child(parent *boundedPage, i int) (child boundedPage, err error) {
	if parent.leaf {
		return child, errNeedsRepair
	}
	if child.page, err = v.page(parent.child(i)); err != nil {
		return child, err
	}
	child.bounds = parent.boundsOf(i, parent.bounds)
	return child, v.verify(&child)
}

func (v *verifier) verify(p *boundedPage) error {
	// A page that was verified earlier is still compared with its parent, since damage may make two
	// parents lead to it.
	if v.verified[p.id] && (p.first == nil || p.count > 0 && bytes.Equal(p.key(0), p.first)) {
		return nil
	}
	if !v.wellFormed(&p.page, p.bounds, 0) {
		return errNeedsRepair
	}
	v.verified[p.id] = true
	return nil
}

// verifyAll verifies every page of the bucket, all of which bbolt visits to delete it.
func (v *verifier) verifyAll() error {
	return needsRepairIfCorrupt(v.walkBucket(v.bucket, func(p *page, within bounds) error {
		if !v.wellFormed(p, within, 0) {
			return errNeedsRepair
		}
		return nil
	}))
}
