package disk

import "bytes"

// cursor reads the undamaged rows of a bucket in order, and notices any damage between them.
type cursor struct {
	file  *pages
	codec rowCodec
	path  []position

	// key and stored are the current row, with its checksum. key is nil past the last row.
	key, stored []byte
	// afterDamage means that there is damage between this row and the previous undamaged one.
	afterDamage bool
}

// position is one level of a cursor's path: a page, and an element in it.
type position struct {
	page
	index int
	// misplaced means that this is not the page that its parent was meant to lead to. Its rows may
	// have valid checksums, but they prove nothing about which keys are absent.
	misplaced bool
}

func (c *cursor) top() *position { return &c.path[len(c.path)-1] }

// descend goes down to a leaf. pick chooses an element of each page on the way.
func (c *cursor) descend(pick func(*page) int) error {
	for parent := c.top(); !parent.leaf; parent = c.top() {
		p, err := c.file.page(parent.child(parent.index))
		if err != nil {
			return err
		}
		if len(c.path) > maxDepth || p.count == 0 {
			return corruptf("page %d is empty or in a cycle", p.id)
		}
		misplaced := parent.misplaced
		if !misplaced && !bytes.Equal(p.key(0), parent.key(parent.index)) {
			// The page does not start with the key that its parent has for it. That is no sign of
			// a wrong page if it is a leaf whose first row is damaged.
			misplaced = true
			if p.leaf {
				_, misplaced = c.codec.verify(p.item(0))
			}
		}
		c.path = append(c.path, position{page: p, misplaced: misplaced})
		c.top().index = pick(&c.top().page)
	}
	return nil
}

// move goes one element forward if step is 1, or back if it is -1. At either end of the bucket
// it stays, and reports false.
//
// It also checks that all leaves are equally deep. A damaged branch that leads straight to a
// grandchild hides the other grandchildren, and no key reveals that. So the depth of each leaf
// that the cursor leaves is compared with that of the next, or at the end with that of the
// first.
func (c *cursor) move(step int) (bool, error) {
	depth := len(c.path)
	for level := depth - 1; level >= 0; level-- {
		if at := &c.path[level]; at.index+step >= 0 && at.index+step < at.count {
			at.index, c.path = at.index+step, c.path[:level+1]
			err := c.descend(func(p *page) int { return max(-step, 0) * (p.count - 1) })
			if err == nil && len(c.path) != depth {
				err = errUneven
			}
			return true, err
		}
	}
	if step < 0 {
		return false, nil
	}
	first, err := c.path[0].page, error(nil)
	for ; err == nil && !first.leaf && depth > 0; depth-- {
		first, err = c.file.page(first.child(0))
	}
	if err == nil && depth != 1 {
		err = errUneven
	}
	return false, err
}

var errUneven = corruptf("its leaves are not equally deep")

// row returns the row at the cursor, or a nil key if that is damaged or misplaced.
func (c *cursor) row() (key, stored []byte) {
	if at := c.top(); at.index < at.count && !at.misplaced {
		key, stored = at.item(at.index)
		if _, undamaged := c.codec.verify(key, stored); undamaged {
			return key, stored
		}
	}
	return nil, nil
}

// seek goes to the first undamaged row at or after from.
func (c *cursor) seek(root page, from []byte) error {
	c.path = append(c.path[:0], position{page: root, index: root.search(from)})
	if err := c.descend(func(p *page) int { return p.search(from) }); err != nil {
		return err
	}
	if c.key, c.stored = c.row(); c.key != nil && bytes.Equal(c.key, from) {
		return nil
	}
	// A damaged key misleads a binary search. So go back to an undamaged row before from, or to the
	// start of the bucket, and scan forward from there. steps guards against a cycle.
	for steps := c.file.offset(c.file.count) / elementSize; ; steps-- {
		moved, err := c.move(-1)
		if err != nil || steps == 0 {
			return corruptf("the pages before a row cannot be read")
		}
		if !moved {
			c.key, c.top().index = nil, -1
			break
		}
		if c.key, c.stored = c.row(); c.key != nil && bytes.Compare(c.key, from) < 0 {
			break
		}
	}
	for {
		if err := c.next(); err != nil || c.key == nil || bytes.Compare(c.key, from) >= 0 {
			return err
		}
	}
}

// next goes to the next undamaged row.
func (c *cursor) next() error {
	last := c.key
	c.key, c.stored, c.afterDamage = nil, nil, false
	for steps := c.file.offset(c.file.count) / elementSize; steps > 0; steps-- {
		if moved, err := c.move(1); !moved || err != nil {
			return err
		}
		if key, stored := c.row(); key != nil {
			if bytes.Compare(last, key) >= 0 {
				break
			}
			c.key, c.stored = key, stored
			return nil
		}
		c.afterDamage = true
	}
	return corruptf("the rows at page %d are out of order", c.top().id)
}
