package placer

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/nodespec"
	"github.com/michord/michord/internal/formats/options"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/ring"
)

// Ranker ranks a program's own candidates by a preference, with the code that a put uses and
// without a node. It is safe for concurrent use if its scorers are.
//
// A node knows a few things that a [michord.Candidate] does not say, so three preferences are
// interpreted a little differently:
//
//   - readers and auto go by each candidate's ReaderRTT, where a node predicts the RTT to each
//     reader from network coordinates.
//   - auto judges whether a candidate is overloaded by its Load alone.
//   - successor takes the SHA-256 of a candidate's name for its identifier on the ring.
type Ranker struct {
	prefer  preference
	where   string
	scorers map[string]michord.Scorer
}

// NewRanker parses a preference and a where, which are written as in [michord.PutOptions]. The
// empty preference is auto, and the empty where allows every candidate. The scorers are the
// functions that func:NAME can name, and may be nil. Any error is [michord.ErrInvalid].
func NewRanker(prefer michord.Preference, where string, scorers map[string]michord.Scorer) (*Ranker, error) {
	r := &Ranker{where: where, scorers: maps.Clone(scorers)}
	var err error
	if r.prefer, err = parsePreference(prefer); err != nil {
		return nil, err
	}
	if err := checkWhereSyntax(where); err != nil {
		return nil, err
	}
	for _, name := range r.prefer.scorers() {
		if scorers[name] == nil {
			return nil, michord.ErrInvalid.Errorf("the preference names the scoring function %q, which is not among the scorers given", name)
		}
	}
	return r, nil
}

// RankOptions qualifies a ranking. The zero value will do for every preference but self and
// successor.
type RankOptions struct {
	// Copies is the number of candidates to mark as holders. Zero means michord.DefaultCopies.
	Copies int
	// Publisher is the name of the candidate that takes the put, if one does. It comes first by
	// self, which needs it, and last by near.
	Publisher string
	// Key is the object's key. Only successor uses it, and needs it.
	Key string
}

// Rank returns the candidates that the where allows, the best first. Those that lack what the
// preference ranks by come last, and equals are ordered by lot. Each candidate needs a name of
// its own. A negative RTT means that it is unknown.
//
// Holder is set for the candidates that a put would choose. They need not be the first, since a
// put spreads its copies over zones, and since load and activity choose partly by lot. Rank takes
// every candidate to have room, and remembers nothing from one call to the next.
//
// The error is [michord.ErrNoMatch] if no candidate satisfies the where, or if none that does has
// the metric or the location that the preference ranks by. Otherwise it is [michord.ErrInvalid].
func (r *Ranker) Rank(candidates []michord.Candidate, opts RankOptions) ([]michord.Ranked, error) {
	if err := cmp.Or(r.checkOptions(opts), checkCandidates(candidates)); err != nil {
		return nil, err
	}
	nodes := make([]ring.Member, len(candidates))
	for i, c := range candidates {
		nodes[i] = memberOf(c)
	}
	w, err := readWhere(r.where, slices.Values(nodes))
	if err != nil {
		return nil, err
	}
	var allowed []candidate
	for i, c := range candidates {
		if w.matches(nodes[i]) {
			allowed = append(allowed, candidate{Node: nodes[i].Node, RTT: c.RTT, statedLoad: &c.Load})
		}
	}
	if err := w.check(slices.Values(nodes)); err != nil {
		return nil, err
	}
	for _, t := range r.prefer.terms {
		switch found := t.presentIn(slices.Values(nodes), w); {
		case !found && t.criterion == byLocation:
			return nil, michord.ErrNoMatch.Errorf("no candidate that could be chosen has a location")
		case !found:
			return nil, michord.ErrNoMatch.Errorf("no candidate that could be chosen has the metric %q", t.name)
		}
	}

	from := viewpoint{self: ring.KeyID(opts.Publisher), keyID: ring.KeyID(opts.Key), scorers: r.scorers, noCoordinates: true}
	rank(allowed, r.prefer, from)
	copies := min(cmp.Or(opts.Copies, michord.DefaultCopies), len(allowed))
	picker := newPicker(allowed, r.prefer, copies)
	var holders []pick
	for range copies {
		holder, _ := picker.next(pickedNodes(holders)) // there are enough candidates
		holders = append(holders, holder)
	}
	return describeRanking(allowed, r.prefer, from, pickedIDs(holders)), nil
}

func (r *Ranker) checkOptions(opts RankOptions) error {
	switch {
	case r.prefer.uses(bySelf) && opts.Publisher == "":
		return michord.ErrInvalid.Errorf("the preference self needs the publisher's name: set RankOptions.Publisher")
	case r.prefer.uses(bySuccessor) && opts.Key == "":
		return michord.ErrInvalid.Errorf("the preference successor needs the object's key: set RankOptions.Key")
	}
	return options.CheckCopies(opts.Copies)
}

func checkCandidates(candidates []michord.Candidate) error {
	if len(candidates) == 0 {
		return michord.ErrInvalid.Errorf("there are no candidates to rank")
	}
	names := make(map[string]bool, len(candidates))
	for i, c := range candidates {
		switch {
		case c.Name == "":
			return michord.ErrInvalid.Errorf("the candidate at index %d has no name", i)
		case names[c.Name]:
			return michord.ErrInvalid.Errorf("two candidates are named %.70q: give each a name of its own", c.Name)
		}
		names[c.Name] = true
		if err := checkFigures(c); err != nil {
			return michord.ErrInvalid.Errorf("the candidate %.70q: %w", c.Name, err)
		}
	}
	return nil
}

// checkFigures refuses the numbers that no node would advertise.
func checkFigures(c michord.Candidate) error {
	finite := func(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
	switch {
	case !finite(c.Load) || c.Load < 0:
		return fmt.Errorf("its load is %v: give a share of its bandwidth, such as 0.25", c.Load)
	case !finite(c.Uptime) || c.Uptime < 0 || c.Uptime > 1:
		return fmt.Errorf("its uptime is %v: give a share between 0 and 1", c.Uptime)
	case c.Free < 0:
		return fmt.Errorf("it has %d bytes free: that cannot be negative", c.Free)
	case c.ReaderRTT < 0:
		return fmt.Errorf("its RTT to its readers is %v: that cannot be negative", c.ReaderRTT)
	}
	for name, value := range c.Metrics {
		if !finite(value) {
			return fmt.Errorf("its metric %.70q is %v: give a finite number, or leave it out", name, value)
		}
	}
	if c.Location != nil {
		return nodespec.CheckLocation(*c.Location)
	}
	return nil
}

// memberOf returns a program's candidate as the ring would describe it. It is the inverse of
// candidate.forScorer, but for the load and the RTT, which a candidate carries itself.
func memberOf(c michord.Candidate) (m ring.Member) {
	m.Name, m.Peer.ID = c.Name, ring.KeyID(c.Name)
	m.Metrics = metrics.Report{
		Profile: metrics.Profile{Zone: c.Zone, Tags: c.Tags, Location: c.Location},
		Usage:   metrics.Usage{Free: c.Free},
		Custom:  c.Metrics, ReaderRTT: c.ReaderRTT, Uptime: c.Uptime,
	}
	return m
}
