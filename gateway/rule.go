package gateway

import (
	"net/http"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

type ruleDocument interface{ api.Rule | api.Rules }

// withRules serves a route with the node's rules. Node itself has no methods for them, since
// programs implement it.
func withRules(serve func(*exchange, michord.RuleStore) error) func(*exchange) error {
	return func(x *exchange) error {
		store, ok := x.node.(michord.RuleStore)
		if !ok {
			return withStatus(http.StatusNotImplemented, michord.ErrInvalid.Errorf("this server's node keeps no rules: it is not a michord.RuleStore"))
		}
		return serve(x, store)
	}
}

func listRules(x *exchange, store michord.RuleStore) error {
	rules, err := store.Rules(x.r.Context())
	if err != nil {
		return err
	}
	writeJSON(x, http.StatusOK, api.DescribeRules(rules))
	return nil
}

func setRule(x *exchange, store michord.RuleStore) (err error) {
	// To ignore a body would set a rule without the constraint that was meant.
	if x.r.ContentLength != 0 {
		return michord.ErrInvalid.Errorf("a rule takes no body: give it as parameters, as in %slogs/?where=zone%%3Deu&ttl=7d", api.RulePath)
	}
	rule := michord.Rule{Prefix: x.subject, Prefer: michord.Preference(x.query.Get("prefer")), Where: x.query.Get("where"), Mirror: x.query.Get("mirror")}
	if rule.Copies, err = x.query.count("copies", michord.MaxCopies); err != nil {
		return err
	}
	if rule.TTL, err = x.query.duration("ttl"); err != nil {
		return err
	}
	if err := store.SetRule(x.r.Context(), rule); err != nil {
		return err
	}
	writeJSON(x, http.StatusOK, api.DescribeRule(rule))
	return nil
}

func deleteRule(x *exchange, store michord.RuleStore) error {
	if err := store.DeleteRule(x.r.Context(), x.subject); err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}
