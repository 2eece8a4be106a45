package disk

import (
	"bytes"
	"slices"
)

// rewriter is a transaction that this package writes itself, for what bbolt cannot do:
// to take out a row whose key is out of order, and to shorten the file. Like bbolt it
// writes only to free pages, flushes them, and then writes the older meta page.
type rewriter struct {
	*snapshot
	device Device
	// free pages may be written. Those that are freed may be from the next transaction on.
	free, freed []bool
	// searched has, for a number of pages, an id below which no run is as long.
	searched map[pageID]pageID
	// Pages from moveFrom on are moved to lower ones, where there is room.
	moveFrom pageID
}

// entry is an element of a page. A branch has children, and a leaf values.
type entry struct {
	key, value []byte
	child      pageID
}

// editor returns what a leaf should have, and whether that differs.
type editor func([]entry) (edited []entry, changed bool, err error)

func newRewriter(s *snapshot, device Device) (*rewriter, error) {
	w := &rewriter{
		snapshot: s, device: device, moveFrom: s.count,
		free: make([]bool, s.count), freed: make([]bool, s.count), searched: map[pageID]pageID{},
	}
	for i := range s.freelist.len() {
		id := s.freelist.at(i)
		if id < 2 || id >= s.count {
			return nil, brokenf("its list of free pages is wrong")
		}
		w.free[id] = true
	}
	return w, nil
}

// take returns the lowest run of free pages, if that starts below a page, or else 0.
func (w *rewriter) take(span, below pageID) pageID {
	start := w.searched[span]
	for id := start; id < pageID(len(w.free)) && start < below; id++ {
		if !w.free[id] {
			start = id + 1
		} else if id+1-start == span {
			clear(w.free[start : id+1])
			w.searched[span] = id + 1
			return start
		}
	}
	w.searched[span] = start
	return 0
}

// allocate lengthens the file if it must.
func (w *rewriter) allocate(span pageID) pageID {
	end := pageID(len(w.free))
	if id := w.take(span, end); id != 0 {
		return id
	}
	w.free, w.freed = append(w.free, make([]bool, span)...), append(w.freed, make([]bool, span)...)
	return end
}

func (w *rewriter) release(first pageID, size int) {
	for i := range w.spanOf(size) {
		w.freed[first+i] = true
	}
}

// write gives a page its id and length, and writes it.
func (w *rewriter) write(id pageID, b []byte) error {
	span := w.spanOf(len(b))
	b = append(b, make([]byte, int(w.offset(span))-len(b))...)
	native.PutUint64(b, uint64(id))
	native.PutUint32(b[12:], uint32(span-1))
	if err := fits(w.device, w.file.Name(), w.offset(id+span)); err != nil {
		return err
	}
	_, err := w.file.WriteAt(b, w.offset(id))
	return err
}

func encodePage(leaf bool, flags uint32, entries []entry) []byte {
	b := make([]byte, pageHeader+len(entries)*elementSize)
	native.PutUint16(b[8:], branchKind)
	if leaf {
		native.PutUint16(b[8:], leafKind)
	}
	native.PutUint16(b[10:], uint16(len(entries)))
	for i, e := range entries {
		at := pageHeader + i*elementSize
		if element := b[at:]; leaf {
			for j, field := range []uint32{flags, uint32(len(b) - at), uint32(len(e.key)), uint32(len(e.value))} {
				native.PutUint32(element[4*j:], field)
			}
		} else {
			native.PutUint32(element, uint32(len(b)-at))
			native.PutUint32(element[4:], uint32(len(e.key)))
			native.PutUint64(element[8:], uint64(e.child))
		}
		b = append(append(b, e.key...), e.value...)
	}
	return b
}

// treeJob is the rewriting of one tree.
type treeJob struct {
	// edit sees every leaf in order. Without it, only the leaves that are moved are read.
	edit editor
	// repair means that the tree has been checked. Otherwise an irregular page is an error.
	repair bool
	flags  uint32
	// leafDepth is 0 until a leaf below a branch has been seen.
	leafDepth int
}

// rewrite returns a page's entry for its parent, whose value is the page if it is inside its bucket's.
func (w *rewriter) rewrite(job *treeJob, p page, within bounds, depth int) (_ entry, err error) {
	changed := !w.regular(&p, within, job.flags)
	if changed && !job.repair || depth > maxDepth {
		return entry{}, errIrregular
	}
	entries := make([]entry, p.count)
	for i := range entries {
		e := &entries[i]
		if e.key, e.value = p.item(i); p.leaf {
			continue
		}
		if e.child = p.child(i); job.edit == nil && depth+1 == job.leafDepth && e.child < w.moveFrom {
			continue
		}
		child, err := w.page(e.child)
		if err != nil {
			return entry{}, err
		}
		fresh, err := w.rewrite(job, child, p.boundsOf(i, within), depth+1)
		if err != nil {
			return entry{}, err
		}
		changed, *e = changed || fresh.child != e.child || !bytes.Equal(fresh.key, e.key), fresh
	}
	if p.leaf {
		if job.leafDepth = depth; job.edit != nil {
			var edited bool
			if entries, edited, err = job.edit(entries); err != nil {
				return entry{}, err
			}
			changed = changed || edited
		}
	}
	return w.place(p, job.flags, entries, changed)
}

// place writes a page anew if it has changed, or if it should and can be moved.
func (w *rewriter) place(p page, flags uint32, entries []entry, changed bool) (entry, error) {
	result := entry{child: p.id}
	if len(entries) > 0 {
		result.key = entries[0].key
	}
	if p.id == 0 {
		result.value = encodePage(true, flags, entries)
		return result, nil
	}
	var id pageID
	if !changed && p.id >= w.moveFrom {
		id = w.take(w.spanOf(len(p.bytes)), p.id)
	}
	if !changed && id == 0 {
		return result, nil
	}
	b := encodePage(p.leaf, flags, entries)
	if changed {
		id = w.allocate(w.spanOf(len(b)))
	}
	w.release(p.id, len(p.bytes))
	result.child = id
	return result, w.write(id, b)
}

// run rewrites the buckets for which jobOf has a job, and commits. It gives them the
// names that the snapshot has for them.
func (w *rewriter) run(jobOf func(bucket string) *treeJob) error {
	names := w.names
	buckets := func(entries []entry) (_ []entry, changed bool, _ error) {
		if len(entries) > len(names) {
			return nil, false, errIrregular
		}
		for i, old := range entries {
			name, value := names[i], bytes.Clone(old.value)
			if job := jobOf(name); job != nil {
				root, err := w.rootOf(w.buckets[name])
				if err != nil {
					return nil, false, err
				}
				fresh, err := w.rewrite(job, root, bounds{}, 0)
				if err != nil {
					return nil, false, err
				}
				value = append(value[:bucketHeader], fresh.value...)
				native.PutUint64(value, uint64(fresh.child))
			}
			entries[i] = entry{key: []byte(name), value: value}
			changed = changed || name != string(old.key) || !bytes.Equal(value, old.value)
		}
		names = names[len(entries):]
		return entries, changed, nil
	}
	root, err := w.bucketTree()
	if err != nil {
		return err
	}
	fresh, err := w.rewrite(&treeJob{edit: buckets, repair: true, flags: bucketFlag}, root, bounds{}, 0)
	if err != nil {
		return err
	}
	return w.commit(fresh.child)
}

// commit leaves the free pages at the end of the file out of the database.
func (w *rewriter) commit(root pageID) error {
	w.release(w.freelist.id, len(w.freelist.bytes))
	unused := func(end int) (ids []pageID) {
		for id := range end {
			if w.free[id] || w.freed[id] {
				ids = append(ids, pageID(id))
			}
		}
		return ids
	}
	list := make([]byte, pageHeader+8*(1+len(unused(len(w.free)))))
	listID := w.allocate(w.spanOf(len(list)))
	end := len(w.free)
	for w.free[end-1] || w.freed[end-1] {
		end--
	}
	ids := unused(end)
	native.PutUint16(list[8:], freelistKind)
	native.PutUint16(list[10:], uint16(min(len(ids), longFreelist)))
	if len(ids) >= longFreelist {
		ids = slices.Insert(ids, 0, pageID(len(ids)))
	}
	for i, id := range ids {
		native.PutUint64(list[pageHeader+8*i:], uint64(id))
	}
	if err := w.write(listID, list); err != nil {
		return err
	}
	if err := flushData(w.file, w.device); err != nil {
		return err
	}

	m, tx := w.meta, w.tx()+1
	for offset, value := range map[int]uint64{0: tx % 2, metaRoot: uint64(root), metaFreelist: uint64(listID), metaPages: uint64(end), metaTx: tx} {
		native.PutUint64(m[offset:], value)
	}
	native.PutUint64(m[metaSum:], m.sum())
	if _, err := w.file.WriteAt(m[:], w.offset(pageID(tx%2))); err != nil {
		return err
	}
	return flushData(w.file, w.device)
}
