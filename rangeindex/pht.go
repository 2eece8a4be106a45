package rangeindex

// pht is a prefix hash tree: one trie that holds all the items.
type pht struct {
	// hints is shared by all operations. It is nil under Options.NoHints.
	hints *hints
}

func newPHT(options Options) *pht {
	if options.NoHints {
		return &pht{}
	}
	return &pht{new(hints)}
}

func (p *pht) trie() *trie {
	if p.hints == nil {
		return &trie{hints: new(hints)}
	}
	return &trie{hints: p.hints}
}

func (p *pht) update(o *op, edits []*edit) error {
	return o.write([]*trieTask{p.trie().writing(edits)}, nil)
}

// leaves passes each the leaves that cover a scan's region, in the scan's order.
func (p *pht) leaves(o *op, s scan, each func(visit) error) error {
	wanted := p.trie().reading(s.region, span{})
	var cells []cell
	for _, l := range s.region.cover() {
		cells = append(cells, wanted.cell(l))
	}
	return (&walk{op: o, scan: s}).run(cells, each)
}

func (p *pht) scan(o *op, s scan, yield func([]entry) error) error {
	var g expiryCollector
	defer g.collect(o)
	return p.leaves(o, s, func(v visit) error { return yield(g.take(o, v)) })
}

func (p *pht) tries(_ *op, each func(*trie) error) error { return each(&trie{hints: new(hints)}) }
