package rangeindex

import (
	"time"

	"github.com/michord/michord/internal/tasks"
)

// pht is a prefix hash tree: one trie of all the items.
type pht struct {
	// hints is nil where each operation starts afresh.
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
	return o.write([]*part{p.trie().writing(edits)}, nil)
}

func (p *pht) leaves(o *op, s scan, each func(visit) error) error {
	wanted := p.trie().reading(s.region, span{})
	var cells []cell
	for _, l := range s.region.cover() {
		cells = append(cells, wanted.cell(l))
	}
	return (&walk{op: o, scan: s}).run(cells, each)
}

func (p *pht) scan(o *op, s scan, yield func([]entry) error) error {
	var g gleaner
	defer g.tidy(o)
	return p.leaves(o, s, func(v visit) error { return yield(g.take(o, v)) })
}

func (p *pht) tries(_ *op, each func(*trie) error) error { return each(&trie{hints: new(hints)}) }

// gleaner takes a scan's entries from its leaves, and keeps a few of the leaves
// that have mostly expired. Nothing else may ever write to those.
type gleaner struct{ stale []visit }

func (g *gleaner) take(o *op, v visit) []entry {
	const maxStale = 8
	o.count(v.node)
	if o.spec.TTL > 0 && len(g.stale) < maxStale && v.node.generation != 0 {
		if live, changed := edited(v.node.entries, nil, time.Now()); changed && len(live) <= len(v.node.entries)/2 {
			g.stale = append(g.stale, v)
		}
	}
	return v.entries()
}

// tidy drops what has expired, as far as it can.
func (g *gleaner) tidy(o *op) {
	defer o.chart()
	tasks.Map(g.stale, len(g.stale), func(v visit) error {
		n, err := v.probe(o, v.node.label, writing)
		if err == nil && n.state == leaf {
			_, err = v.rewrite(o, n, nil, nil)
		}
		return err
	})
}
