package disk

import "bytes"

// cursor reads the sound rows of a bucket in order, and notices damage between them.
type cursor struct {
	file  *pages
	codec rowCodec
	path  []position

	// key is nil past the last row.
	key, stored []byte
	// afterDamage means that there is damage between this row and the sound one before.
	afterDamage bool
}

type position struct {
	page
	index int
	// astray means that this is not the page that its parent means. Its rows may be
	// sound, but they say nothing of which keys are absent.
	astray bool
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
			return brokenf("page %d is empty or in a cycle", p.id)
		}
		astray := parent.astray
		if !astray && !bytes.Equal(p.key(0), parent.key(parent.index)) {
			if astray = true; p.leaf { // damage to the first row explains it
				_, astray = c.codec.verify(p.item(0))
			}
		}
		c.path = append(c.path, position{page: p, astray: astray})
		c.top().index = pick(&c.top().page)
	}
	return nil
}

// move goes one element forward or back. At an end it stays, and reports false.
//
// A branch that leads straight to a grandchild hides the other grandchildren, and no key
// shows it. But all leaves are equally deep, so each that is left is compared with another.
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

var errUneven = brokenf("its leaves are not equally deep")

// row returns the element at the cursor, or a nil key if that is not a sound row.
func (c *cursor) row() (key, stored []byte) {
	if at := c.top(); at.index < at.count && !at.astray {
		key, stored = at.item(at.index)
		if _, sound := c.codec.verify(key, stored); sound {
			return key, stored
		}
	}
	return nil, nil
}

// seek goes to the first sound row at or after from.
func (c *cursor) seek(root page, from []byte) error {
	c.path = append(c.path[:0], position{page: root, index: root.search(from)})
	if err := c.descend(func(p *page) int { return p.search(from) }); err != nil {
		return err
	}
	if c.key, c.stored = c.row(); c.key != nil && bytes.Equal(c.key, from) {
		return nil
	}
	// A damaged key misleads a binary search. Only a sound row before from, or the
	// start of the bucket, is a safe place from which to go forward.
	for steps := c.file.offset(c.file.count) / elementSize; ; steps-- {
		moved, err := c.move(-1)
		if err != nil || steps == 0 {
			return brokenf("the pages before a row cannot be read")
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

// next goes to the next sound row.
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
	return brokenf("the rows at page %d are out of order", c.top().id)
}
