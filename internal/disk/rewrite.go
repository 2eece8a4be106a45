package disk

import (
	"bytes"
	"slices"
)

// rewriter is a transaction that this package writes itself, for the two things that bbolt
// cannot do: remove a row whose key is out of order, and shorten the file.
//
// It is atomic for the same reason as bbolt's. It writes only to pages that are free in the
// current transaction, flushes them, and only then overwrites the older of the two meta pages.
// A crash before that write leaves the current transaction untouched. A torn meta page fails
// its checksum, so that the other is used.
type rewriter struct {
	*snapshot
	device Device
	// free marks the pages that this transaction may write. freed marks those that it releases, which
	// only the next may write, since the previous transaction must stay intact until this one is
	// durable.
	free, freed []bool
	// searched speeds up take. For each length of run, it has a page id below which there is no
	// free run that long.
	searched map[pageID]pageID
	// Pages from moveFrom on are moved to lower ones, where there is room.
	moveFrom pageID
}

// entry is an element of a page. It has a child in a branch, and a value in a leaf.
type entry struct {
	key, value []byte
	child      pageID
}

// editor is given a leaf's entries. It returns those that the leaf should have, and whether
// they differ.
type editor func([]entry) (edited []entry, changed bool, err error)

func newRewriter(s *snapshot, device Device) (*rewriter, error) {
	w := &rewriter{
		snapshot: s, device: device, moveFrom: s.count,
		free: make([]bool, s.count), freed: make([]bool, s.count), searched: map[pageID]pageID{},
	}
	for i := range s.freelist.len() {
		id := s.freelist.at(i)
		if id < 2 || id >= s.count {
			return nil, corruptf("its list of free pages is wrong")
		}
		w.free[id] = true
	}
	return w, nil
}

// take allocates the lowest run of span free pages, and returns its first id. It returns 0 if
// no such run starts before the page below.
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

// allocate is take, but lengthens the file if there is no free run.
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

// write fills in a page's id and its count of overflow pages, and writes it without flushing.
func (w *rewriter) write(id pageID, b []byte) error {
	span := w.spanOf(len(b))
	b = append(b, make([]byte, int(w.offset(span))-len(b))...)
	native.PutUint64(b, uint64(id))
	native.PutUint32(b[12:], uint32(span-1))
	if err := checkLimit(w.device, w.file.Name(), w.offset(id+span)); err != nil {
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

// treeJob says how to rewrite one tree.
type treeJob struct {
	// edit is called for every leaf, in order. If it is nil, only the leaves that are to be moved
	// are read.
	edit editor
	// checked means that a check has accounted for the tree's damage, so that a malformed page is
	// to be rewritten. Otherwise such a page is errNeedsRepair.
	checked bool
	flags   uint32
	// leafDepth is 0 until a leaf below a branch has been seen.
	leafDepth int
}

// rewrite rewrites the subtree under p, children first, and returns the entry that p's parent
// should have for it. For an inline page, that entry's value is the page itself.
func (w *rewriter) rewrite(job *treeJob, p page, within bounds, depth int) (_ entry, err error) {
	changed := !w.wellFormed(&p, within, job.flags)
	if changed && !job.checked || depth > maxDepth {
		return entry{}, errNeedsRepair
	}
	entries := make([]entry, p.count)
	for i := range entries {
		e := &entries[i]
		e.key, e.value = p.item(i)
		if p.leaf {
			continue
		}
		e.child = p.child(i)
		if job.edit == nil && depth+1 == job.leafDepth && e.child < w.moveFrom {
			continue // a leaf that stays where it is need not be read
		}
		child, err := w.page(e.child)
		if err != nil {
			return entry{}, err
		}
		fresh, err := w.rewrite(job, child, p.boundsOf(i, within), depth+1)
		if err != nil {
			return entry{}, err
		}
		changed = changed || fresh.child != e.child || !bytes.Equal(fresh.key, e.key)
		*e = fresh
	}
	if p.leaf {
		job.leafDepth = depth
		if job.edit != nil {
			var edited bool
			if entries, edited, err = job.edit(entries); err != nil {
				return entry{}, err
			}
			changed = changed || edited
		}
	}
	return w.place(p, job.flags, entries, changed)
}

// place writes a page to a new location if it has changed, or if it is to be moved and there
// is room lower down. It returns the entry for the page's parent.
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

// run rewrites the buckets for which jobOf returns a job, and commits. It names the buckets as
// the snapshot does, which corrects any damaged name.
func (w *rewriter) run(jobOf func(bucket string) *treeJob) error {
	names := w.names
	buckets := func(entries []entry) (_ []entry, changed bool, _ error) {
		if len(entries) > len(names) {
			return nil, false, errNeedsRepair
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
	fresh, err := w.rewrite(&treeJob{edit: buckets, checked: true, flags: bucketFlag}, root, bounds{}, 0)
	if err != nil {
		return err
	}
	return w.commit(fresh.child)
}

// commit writes the new freelist and meta page, and returns once the transaction is durable.
// Free pages at the end of the file are left out of the database, so that the file can be
// truncated.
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

	// The pages are durable. Overwriting the older meta page now makes them the database.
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
