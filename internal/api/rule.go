package api

import (
	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/units"
)

// The routes of rules. RulePath is followed by a prefix, which may be empty.
const (
	RulesPath = "/v1/rules"
	RulePath  = "/v1/rules/"
)

// Rule is the JSON form of a michord.Rule. What the rule does not set is empty or zero.
type Rule struct {
	Prefix string             `json:"prefix"`
	Prefer michord.Preference `json:"prefer"`
	Where  string             `json:"where"`
	Copies int                `json:"copies"`
	TTL    string             `json:"ttl"`
	Mirror string             `json:"mirror"`
}

// Rules is the answer at RulesPath.
type Rules struct {
	Rules []Rule `json:"rules"`
}

// DescribeRule returns the JSON form of a rule.
func DescribeRule(r michord.Rule) Rule {
	d := Rule{Prefix: r.Prefix, Prefer: r.Prefer, Where: r.Where, Copies: r.Copies, Mirror: r.Mirror}
	if r.TTL != 0 {
		d.TTL = r.TTL.String()
	}
	return d
}

// DescribeRules returns the JSON form of some rules, whose list is never null.
func DescribeRules(rules []michord.Rule) Rules {
	d := Rules{Rules: make([]Rule, len(rules))}
	for i, r := range rules {
		d.Rules[i] = DescribeRule(r)
	}
	return d
}

// Parse is the inverse of DescribeRules.
func (d Rules) Parse() (rules []michord.Rule, err error) {
	rules = make([]michord.Rule, len(d.Rules))
	for i, r := range d.Rules {
		rules[i] = michord.Rule{Prefix: r.Prefix, Prefer: r.Prefer, Where: r.Where, Copies: r.Copies, Mirror: r.Mirror}
		if r.TTL != "" {
			if rules[i].TTL, err = units.ParseDuration(r.TTL); err != nil {
				return nil, err
			}
		}
	}
	return rules, nil
}
