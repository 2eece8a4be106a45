package gateway

import (
	"net/http"

	"github.com/michord/michord"
)

func getPointer(x *exchange) error {
	stale, err := x.query.flag("stale")
	if err != nil {
		return err
	}
	opts := michord.StatOptions{Stale: stale}
	switch explain, err := x.query.flag("explain"); {
	case err != nil:
		return err
	case explain:
		return explainPointer(x, opts)
	}
	p, err := x.stat(opts.Stale)
	if err != nil {
		return err
	}
	p.Holders = nonNil(p.Holders)
	writeJSON(x, http.StatusOK, p)
	return nil
}

func explainPointer(x *exchange, opts michord.StatOptions) error {
	e, err := x.node.Explain(x.r.Context(), x.subject, opts)
	if err != nil {
		return err
	}
	e.Holders, e.Candidates = nonNil(e.Holders), nonNil(e.Candidates)
	writeJSON(x, http.StatusOK, e)
	return nil
}

func listObjects(x *exchange) error {
	limit, err := x.query.count("limit", michord.MaxListLimit)
	if err != nil {
		return err
	}
	page, err := withShedding(x.shedder, listWeight, func() (michord.Page, error) {
		return x.node.List(x.r.Context(), michord.ListOptions{Prefix: x.query.Get("prefix"), After: x.query.Get("after"), Limit: limit})
	})
	if err != nil {
		return err
	}
	page.Objects = nonNil(page.Objects)
	for i, p := range page.Objects {
		page.Objects[i].Holders = nonNil(p.Holders)
	}
	writeJSON(x, http.StatusOK, page)
	return nil
}

func getRing(x *exchange) error {
	status, err := x.node.Status(x.r.Context())
	if err != nil {
		return err
	}
	status.Problems, status.Warnings, status.Nodes = nonNil(status.Problems), nonNil(status.Warnings), nonNil(status.Nodes)
	for i, n := range status.Nodes {
		if n.Tags == nil {
			status.Nodes[i].Tags = map[string]string{}
		}
	}
	writeJSON(x, http.StatusOK, status)
	return nil
}

func getWindow(x *exchange) error {
	window, err := x.node.Window(x.r.Context(), x.query.Get("node"))
	if err == nil {
		writeJSON(x, http.StatusOK, window)
	}
	return err
}

func getRoute(x *exchange) error {
	route, err := x.node.Route(x.r.Context(), x.subject)
	if err == nil {
		writeJSON(x, http.StatusOK, route)
	}
	return err
}

type readiness struct {
	Ready bool `json:"ready"`
}

func getReady(x *exchange) error {
	if err := x.node.Ready(x.r.Context()); err != nil {
		return michord.ErrUnavailable.Errorf("%w", err)
	}
	writeJSON(x, http.StatusOK, readiness{Ready: true})
	return nil
}
