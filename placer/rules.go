package placer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/formats/options"
	"github.com/michord/michord/pointers"
)

const (
	// levelRules is the feature level from which a ring has rules, and a where has "or" and "not".
	levelRules = 2

	maxRules = 1000
	// maxRuleWhereBytes bounds the wheres of all the rules that match one key, since its pointer
	// keeps them.
	maxRuleWhereBytes = 4 << 10
	// These bound the rules with a mirror, whose prefixes are sent with each request for a lease.
	maxMirrors     = 32
	maxMirrorBytes = 4 << 10
)

// Document is the encoded rules, of which every node has a copy. It is plumbing for package node.
type Document interface {
	// Observe calls use with the document now, and after each change.
	Observe(use func(data []byte))
	// Update changes the document at every node that can be reached. It may call change again.
	Update(ctx context.Context, change func(old []byte) ([]byte, error)) error
}

// rule is a michord.Rule as it is stored. Its wheres are in the stored form.
type rule struct {
	Prefix string             `cbor:"1,keyasint,omitempty"`
	Prefer michord.Preference `cbor:"2,keyasint,omitempty"`
	Copies int                `cbor:"3,keyasint,omitempty"`
	TTL    time.Duration      `cbor:"4,keyasint,omitempty"`
	Where  string             `cbor:"5,keyasint,omitempty"`
	Mirror string             `cbor:"6,keyasint,omitempty"`
	// Since is when the rule got this Where, in Unix nanoseconds. Objects that were published
	// before then are not subject to it.
	Since int64 `cbor:"7,keyasint,omitempty"`

	// where is Where, parsed.
	where where
}

// ruleSet has rules in the order of their prefixes.
type ruleSet []rule

func decodeRules(data []byte) (rules ruleSet, err error) {
	if len(data) == 0 {
		return nil, nil
	}
	if rules, err = codec.Decode[ruleSet](data); err != nil {
		return nil, err
	}
	for i := range rules {
		if rules[i].where, err = parseWhere(rules[i].Where); err != nil {
			return nil, err
		}
	}
	return rules, nil
}

func (s ruleSet) search(prefix string) (int, bool) {
	return slices.BinarySearchFunc(s, prefix, func(r rule, prefix string) int { return strings.Compare(r.Prefix, prefix) })
}

// matching yields the rules whose prefixes a key starts with, from the longest to the shortest.
func (s ruleSet) matching(key string) iter.Seq[*rule] {
	return func(yield func(*rule) bool) {
		for rules, rest := s, key; ; {
			i, found := rules.search(rest)
			if found && !yield(&rules[i]) || i == 0 {
				return
			}
			// A prefix of rest that sorts before it is also a prefix of the rule just before it.
			before, shared := rules[i-1].Prefix, 0
			for shared < min(len(before), len(rest)) && before[shared] == rest[shared] {
				shared++
			}
			rules, rest = rules[:i], rest[:shared]
		}
	}
}

// withDefaults fills in the options that a put leaves zero, from the longest matching rule.
func (s ruleSet) withDefaults(key string, opts michord.PutOptions) michord.PutOptions {
	for r := range s.matching(key) {
		opts.Prefer, opts.Copies, opts.TTL = cmp.Or(opts.Prefer, r.Prefer), cmp.Or(opts.Copies, r.Copies), cmp.Or(opts.TTL, r.TTL)
		break
	}
	return opts
}

// constrain adds the where of every matching rule to a put's own.
func (s ruleSet) constrain(key string, w where) where {
	for r := range s.matching(key) {
		w = w.and(r.where)
	}
	return w
}

// explain adds to the error of a put that no node can take which rules had a part in that. prefer
// is the put's own preference.
func (s ruleSet) explain(key string, prefer michord.Preference, err error) error {
	if err == nil {
		return nil
	}
	var parts []string
	takesDefault := prefer == ""
	for r := range s.matching(key) {
		if r.Where != "" && !errors.Is(err, michord.ErrInvalid) {
			parts = append(parts, fmt.Sprintf("the rule for %.100q requires %s", r.Prefix, r.where))
		}
		if takesDefault && r.Prefer != "" {
			parts = append(parts, fmt.Sprintf("the rule for %.100q prefers %s", r.Prefix, r.Prefer))
		}
		takesDefault = false
	}
	if len(parts) == 0 {
		return err
	}
	return fmt.Errorf("%w (%s)", err, abridge(parts))
}

// checkLimits returns ErrInvalid if the rules together are past a limit.
func (s ruleSet) checkLimits() error {
	mirrors, mirrorBytes := 0, 0
	for _, r := range s {
		if r.Mirror != "" {
			mirrors, mirrorBytes = mirrors+1, mirrorBytes+len(r.Prefix)
		}
		whereBytes := 0
		for outer := range s.matching(r.Prefix) {
			whereBytes += len(outer.Where)
		}
		if whereBytes > maxRuleWhereBytes {
			return michord.ErrInvalid.Errorf("the wheres of the rules that match %.100q would take %d bytes: the limit is %d", r.Prefix, whereBytes, maxRuleWhereBytes)
		}
	}
	switch {
	case len(s) > maxRules:
		return michord.ErrInvalid.Errorf("the ring has %d rules, which is the limit: remove one first", maxRules)
	case mirrors > maxMirrors:
		return michord.ErrInvalid.Errorf("%d rules have a mirror, which is the limit: mirror a shorter prefix that covers several", maxMirrors)
	case mirrorBytes > maxMirrorBytes:
		return michord.ErrInvalid.Errorf("the mirrored prefixes would take %d bytes, and the limit is %d: mirror shorter ones", mirrorBytes, maxMirrorBytes)
	}
	return nil
}

// ruleKeeper has the rules that this node goes by, and changes those of the ring.
type ruleKeeper struct {
	document Document
	selector *selector
	pointers *pointers.Router
	log      *slog.Logger
	// wheresChanged is called when the rules may no longer allow some object's holders.
	wheresChanged func()

	latest atomic.Pointer[ruleSet]
}

// current returns the rules, which the caller must not modify.
func (k *ruleKeeper) current() ruleSet {
	if rules := k.latest.Load(); rules != nil {
		return *rules
	}
	return nil
}

// use makes this node go by a new document.
func (k *ruleKeeper) use(data []byte) {
	rules, err := decodeRules(data)
	if err != nil {
		k.log.Error("cannot read the ring's rules, so this node keeps those that it had", "err", err)
		return
	}
	old := k.current()
	k.latest.Store(&rules)
	if slices.ContainsFunc(rules, func(r rule) bool {
		i, found := old.search(r.Prefix)
		return r.Where != "" && (!found || old[i].Since != r.Since || old[i].Where != r.Where)
	}) {
		k.wheresChanged()
	}
	var mirrored []string
	for _, r := range rules {
		covered := len(mirrored) > 0 && strings.HasPrefix(r.Prefix, mirrored[len(mirrored)-1])
		if !covered && k.isMirror(r) {
			mirrored = append(mirrored, r.Prefix)
		}
	}
	k.pointers.SetMirror(mirrored)
}

// isMirror reports whether a rule makes this node a mirror.
func (k *ruleKeeper) isMirror(r rule) bool {
	if r.Mirror == "" || r.Mirror == michord.MirrorAll {
		return r.Mirror != ""
	}
	w, err := parseWhere(r.Mirror)
	return err == nil && w.matches(k.selector.ring.Self())
}

func checkPrefix(prefix string) error {
	switch {
	case len(prefix) > michord.MaxKeyBytes:
		return michord.ErrInvalid.Errorf("the prefix is %d bytes long: the limit is %d", len(prefix), michord.MaxKeyBytes)
	case !utf8.ValidString(prefix):
		return michord.ErrInvalid.Errorf("the prefix %q is not valid UTF-8", prefix)
	}
	return nil
}

// parse checks a user's rule, and returns it as it is stored. It refuses one that no node
// satisfies, which is most likely misspelled, but not one whose nodes are only down.
func (k *ruleKeeper) parse(given michord.Rule) (r rule, err error) {
	s := k.selector
	r = rule{Prefix: given.Prefix, Copies: given.Copies, TTL: given.TTL}
	if err := cmp.Or(checkPrefix(r.Prefix), options.CheckPut(michord.PutOptions{Copies: r.Copies, TTL: r.TTL})); err != nil {
		return r, err
	}
	pl := placement{}
	if pl.prefer, err = parsePreference(given.Prefer); err != nil {
		return r, err
	}
	if given.Prefer != "" {
		r.Prefer = pl.prefer.text
	}
	if pl.where, err = s.readWhere(given.Where); err != nil {
		return r, err
	}
	r.Where = pl.where.stored()
	var mirror where
	if r.Mirror = strings.TrimSpace(given.Mirror); r.Mirror != michord.MirrorAll {
		if mirror, err = s.readWhere(r.Mirror); err != nil {
			return r, fmt.Errorf("the mirror must be %q or a where: %w", michord.MirrorAll, err)
		}
		r.Mirror = mirror.stored()
	}
	if err := s.check(pl); err != nil && !errors.Is(err, michord.ErrUnavailable) {
		return r, err
	}
	if err := mirror.check(s.ring.Clockwise(s.self)); errors.Is(err, michord.ErrNoMatch) {
		return r, fmt.Errorf("no node would be a mirror: %w", err)
	}
	return r, nil
}

func (k *ruleKeeper) update(ctx context.Context, change func(ruleSet) (ruleSet, error)) error {
	return k.document.Update(ctx, func(data []byte) ([]byte, error) {
		rules, err := decodeRules(data)
		if err != nil {
			return nil, michord.ErrUnavailable.Errorf("this node cannot read the ring's rules: %w", err)
		}
		if rules, err = change(rules); err != nil {
			return nil, err
		}
		return codec.Encode(rules), nil
	})
}

// SetRule is as in michord.RuleStore.
func (p *Placer) SetRule(ctx context.Context, given michord.Rule) error {
	r, err := p.rules.parse(given)
	if err != nil {
		return err
	}
	return p.rules.update(ctx, func(rules ruleSet) (ruleSet, error) {
		r.Since = p.writer.wall().UnixNano()
		i, found := rules.search(r.Prefix)
		if !found {
			rules = slices.Insert(rules, i, r)
		} else if rules[i].Where == r.Where {
			r.Since = rules[i].Since
		}
		rules[i] = r
		return rules, rules.checkLimits()
	})
}

// DeleteRule is as in michord.RuleStore.
func (p *Placer) DeleteRule(ctx context.Context, prefix string) error {
	if err := checkPrefix(prefix); err != nil {
		return err
	}
	return p.rules.update(ctx, func(rules ruleSet) (ruleSet, error) {
		i, found := rules.search(prefix)
		if !found {
			return nil, michord.ErrNotFound.Errorf("there is no rule for the prefix %q", prefix)
		}
		return slices.Delete(rules, i, i+1), nil
	})
}

// Rules returns the rules that this node goes by, sorted by prefix.
func (p *Placer) Rules() []michord.Rule {
	rules := []michord.Rule{}
	for _, r := range p.rules.current() {
		rules = append(rules, michord.Rule{
			Prefix: r.Prefix, Prefer: r.Prefer, Copies: r.Copies, TTL: r.TTL, Where: r.where.String(), Mirror: displayWhere(r.Mirror),
		})
	}
	return rules
}
