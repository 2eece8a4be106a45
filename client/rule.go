package client

import (
	"context"
	"net/http"
	"strconv"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

var _ michord.RuleStore = (*Client)(nil)

const ruleUncertainAdvice = "the rules may have been changed: make the change again to be sure"

// SetRule implements [michord.RuleStore]. It fails with ErrNoMatch if no node satisfies the rule's
// Where or its Mirror.
func (c *Client) SetRule(ctx context.Context, rule michord.Rule) error {
	r, d := newRequest(http.MethodPut, api.RulePath, rule.Prefix), api.DescribeRule(rule)
	for name, value := range map[string]string{"prefer": string(d.Prefer), "where": d.Where, "ttl": d.TTL, "mirror": d.Mirror} {
		if value != "" {
			r.query.Set(name, value)
		}
	}
	if rule.Copies != 0 {
		r.query.Set("copies", strconv.Itoa(rule.Copies))
	}
	r.uncertainAdvice = ruleUncertainAdvice
	_, err := fetch[api.Rule](ctx, c, r)
	return err
}

// DeleteRule implements [michord.RuleStore].
func (c *Client) DeleteRule(ctx context.Context, prefix string) error {
	r := newRequest(http.MethodDelete, api.RulePath, prefix)
	r.uncertainAdvice = ruleUncertainAdvice
	return c.do(ctx, r, func(resp *http.Response) error { return resp.Body.Close() })
}

// Rules implements [michord.RuleStore]. It returns the rules that the node which answers goes by.
func (c *Client) Rules(ctx context.Context) (rules []michord.Rule, err error) {
	err = c.do(ctx, newRequest(http.MethodGet, api.RulesPath, ""), func(resp *http.Response) error {
		doc, err := decode[api.Rules](resp)
		if err == nil {
			rules, err = doc.Parse()
		}
		return err
	})
	return rules, err
}

type ruleDocument interface{ api.Rule | api.Rules }
