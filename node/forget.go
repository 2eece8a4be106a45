package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	// forgetTimeout bounds a Forget. One that runs out of time may be run again.
	forgetTimeout = 2 * time.Minute
	// minIDPrefix is the fewest hex digits that name a node by its identifier.
	minIDPrefix = 8
)

// Forget removes nodes that will never return, by name or by the start of their identifiers,
// and bars them from the ring. An arc that loses its quorum with them is rebuilt from its most
// advanced survivor, which may lack acknowledged writes. A node that answers is refused, since
// it should Leave instead.
//
// With opts.Damaged it takes no names. It then gives up the damaged pointers of the arcs that
// have no undamaged member.
func (n *Node) Forget(ctx context.Context, names []string, opts michord.ForgetOptions) (michord.Forgotten, error) {
	if err := n.checkRunning(); err != nil {
		return michord.Forgotten{}, err
	}
	switch {
	case opts.Damaged && len(names) > 0:
		return michord.Forgotten{}, michord.ErrInvalid.Errorf("forget either nodes or damaged pointers, not both at once")
	case !opts.Damaged && len(names) == 0:
		return michord.Forgotten{}, michord.ErrInvalid.Errorf("name the nodes to forget")
	}
	ctx, cancel := context.WithTimeout(ctx, forgetTimeout)
	defer cancel()
	known, reports := n.poll(ctx)
	if err := ctx.Err(); err != nil {
		return michord.Forgotten{}, michord.ErrUnavailable.Errorf("ask the nodes for their status: %w", err)
	}
	targets, err := n.nodesToForget(names, known, reports)
	if err != nil {
		return michord.Forgotten{}, err
	}
	gone := func(id ring.ID) bool {
		return n.ring.Gone(id) || slices.ContainsFunc(targets, func(d ring.Node) bool { return d.Peer.ID == id })
	}
	replicas, silent := n.replicasByNode(known, reports, gone)
	result := michord.Forgotten{Losses: []string{}}
	for _, d := range targets {
		result.Nodes = append(result.Nodes, d.Name)
	}
	forecast := n.pointers.Admin().Forecast(replicas, gone)
	if opts.Damaged {
		forecast = n.pointers.Admin().ForecastDamage(replicas)
	}
	if len(forecast) > 0 && silent != nil {
		return michord.Forgotten{}, silent
	}
	if opts.Damaged && (opts.DryRun || len(forecast) == 0) {
		result.Losses = append(result.Losses, forecast...)
		return result, nil
	}
	if opts.DryRun {
		result.Losses = slices.Concat(result.Losses, forecast, n.lostObjects(ctx, gone, len(forecast) == 0))
		return result, nil
	}

	if err := n.ring.Ban(ctx, targets); err != nil && len(forecast) > 0 {
		return result, michord.ErrUncertain.Errorf("not every node has barred them yet, so run this again: %w", err)
	}
	if len(forecast) > 0 {
		losses, err := n.pointers.Admin().Rebuild(ctx, func(ctx context.Context) (map[ring.ID][]pointers.ReplicaStatus, error) {
			known, reports := n.poll(ctx)
			return n.replicasByNode(known, reports, gone)
		}, opts.Damaged)
		if result.Losses = append(result.Losses, losses...); err != nil {
			return result, michord.ErrUncertain.Errorf("%w", err)
		}
	}
	result.Losses = append(result.Losses, n.lostObjects(ctx, gone, true)...)
	return result, nil
}

// nodesToForget returns the nodes that names stand for, and that did not answer. Several may
// have one name, if a node was replaced by a new one with an empty disk.
func (n *Node) nodesToForget(names []string, known map[ring.ID]ring.Member, reports map[ring.ID]report) (targets []ring.Node, err error) {
	for _, name := range names {
		matches := func(m ring.Node) bool {
			return m.Name == name || len(name) >= minIDPrefix && strings.HasPrefix(m.Peer.ID.String(), name)
		}
		found, alive := slices.ContainsFunc(n.ring.Departed(), matches), false
		for id, m := range known {
			_, answers := reports[id]
			switch {
			case !matches(m.Node) || m.Gone:
			case answers:
				alive = true
			default:
				found = true
				if !slices.ContainsFunc(targets, func(d ring.Node) bool { return d.Peer.ID == id }) {
					targets = append(targets, m.Node)
				}
			}
		}
		switch {
		case !found && alive:
			return nil, michord.ErrCondition.Errorf("%s is alive: run michord leave on it, or stop it first", name)
		case !found:
			return nil, michord.ErrNotFound.Errorf("no node is named %.70q: michord status lists them", name)
		}
	}
	return targets, nil
}

// replicasByNode returns the replicas that each node which is not gone has reported. If such a
// node has not reported, it also returns an error that names it.
func (n *Node) replicasByNode(known map[ring.ID]ring.Member, reports map[ring.ID]report, gone func(ring.ID) bool) (map[ring.ID][]pointers.ReplicaStatus, error) {
	replicas := map[ring.ID][]pointers.ReplicaStatus{}
	var silent []string
	for id, m := range known {
		if r, answered := reports[id]; answered && !gone(id) {
			replicas[id] = r.Replicas
		} else if !gone(id) {
			silent = append(silent, m.Name)
		}
	}
	if slices.Sort(silent); len(silent) > 0 {
		return replicas, michord.ErrCondition.Errorf("arcs must be rebuilt, and a node that does not answer may have their latest writes: bring back %s, or forget them too",
			strings.Join(silent, ", "))
	}
	return replicas, nil
}

// lostObjects says, for people, which objects have no holder left. It can only find that out
// if every arc is being served.
func (n *Node) lostObjects(ctx context.Context, gone func(ring.ID) bool, arcsServe bool) []string {
	const unknown = "any object whose copies were all on those nodes is lost: michord status will name them"
	if !arcsServe {
		return []string{unknown}
	}
	count, examples, err := n.placer.CountLost(ctx, gone)
	switch {
	case err != nil:
		return []string{unknown}
	case count == 0:
		return nil
	}
	return []string{fmt.Sprintf("every copy of %s was on those nodes, such as %s: delete or put them again",
		english.Plural(count, "object", ""), strings.Join(examples, ", "))}
}
