package document

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

var (
	// A push call gives a node some revisions. It answers with its successors, so that the caller
	// also finds the nodes that are not in its own route table.
	pushCall = wire.Call[pushRequest, []wire.Peer]{Name: "document.push"}
	// A fetch call has the caller's version of each document, and is answered with the newer ones.
	fetchCall = wire.Call[map[string]uint64, revisions]{Name: "document.fetch"}
)

const (
	// callTimeout is how long a node has to answer, which may include a handshake.
	callTimeout = 3 * time.Second
	// retryTimeout is how long the nodes that seem to be unreachable have, all together.
	retryTimeout = 2 * time.Second
	// fanOut bounds the nodes that are called at once, and maxRetried those that are tried again.
	fanOut     = 64
	maxRetried = 256
	// helpers is the number of nodes that are asked to relay a push, or for a first copy.
	helpers = 2
	// saveInterval separates the attempts to save while the disk fails.
	saveInterval = time.Minute
)

type pushRequest struct {
	Revisions revisions `cbor:"1,keyasint"`
	// Relay has the nodes to which the receiver is to pass the revisions on before it answers.
	Relay []wire.Peer `cbor:"2,keyasint,omitempty"`
}

// Start fetches the documents that a node has missed, as far as a neighbour answers, and then
// begins the background work. A node that is new asks in any case. One that has restarted has just
// probed its neighbours, and so knows whether any is ahead.
func (s *Store) Start(ctx context.Context, isNew bool) {
	if isNew && s.cfg.Ring.Level() >= level {
		neighbours := s.cfg.Ring.Window()[1:]
		for _, m := range neighbours[:min(len(neighbours), helpers)] {
			if s.fetch(ctx, m.Peer) == nil {
				break
			}
		}
	}
	unsaved := alarm.New(s.cfg.Log, "cannot save this node's copy of the ring's rules", "this node's copy of the ring's rules is saved again")
	catchUp := func(ctx context.Context) {
		if peer := s.ahead.Swap(nil); peer != nil {
			_ = s.fetch(ctx, *peer) // The next heartbeat brings another try.
		}
		if err := s.save(ctx); ctx.Err() == nil {
			unsaved.Note(err)
		}
	}
	catchUp(ctx)
	s.tasks.Every(saveInterval, s.wake, catchUp)
}

// noteAhead records that a peer has a higher sum of versions. It does not block.
func (s *Store) noteAhead(peer wire.Peer) {
	s.ahead.Store(&peer)
	s.wake.Fire()
}

func (s *Store) fetch(ctx context.Context, peer wire.Peer) error {
	versions := map[string]uint64{}
	for name, r := range s.snapshot() {
		versions[name] = r.Version
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	newer, err := fetchCall.Do(ctx, s.cfg.Endpoint, peer, versions)
	if err == nil {
		s.adopt(newer)
	}
	return err
}

func (s *Store) serveFetch(_ context.Context, _ ring.ID, versions map[string]uint64) (revisions, error) {
	newer := s.snapshot()
	maps.DeleteFunc(newer, func(name string, r revision) bool { return r.Version <= versions[name] })
	return newer, nil
}

// spread gives revisions to every node that can be reached, this one included. Those that are lost
// or do not answer are then tried both directly and through others, since a node may have just
// come back, or only its link to this one may be down.
func (s *Store) spread(ctx context.Context, news revisions) {
	s.adopt(news)
	self, seen := s.cfg.Ring.Peer(), map[ring.ID]bool{}
	var next, missed []wire.Peer
	for m := range s.cfg.Ring.Clockwise(self.ID) {
		switch seen[m.Peer.ID] = true; {
		case m.Gone:
		case m.Lost:
			missed = append(missed, m.Peer)
		default:
			next = append(next, m.Peer)
		}
	}
	relays := []wire.Peer{self}
	for len(next) > 0 && ctx.Err() == nil {
		asked := next
		next = nil
		for i, answer := range s.push(ctx, asked, fanOut, callTimeout, pushRequest{Revisions: news}) {
			if answer.err != nil {
				missed = slices.Insert(missed, 0, asked[i]) // It is likelier to be alive than a lost one.
			} else if len(relays) <= helpers && asked[i].ID != self.ID {
				relays = append(relays, asked[i])
			}
			for _, peer := range answer.successors {
				if !seen[peer.ID] {
					seen[peer.ID], next = true, append(next, peer)
				}
			}
		}
	}
	if len(missed) > 0 {
		s.push(ctx, relays, fanOut, callTimeout+retryTimeout, pushRequest{Revisions: news, Relay: missed[:min(len(missed), maxRetried)]})
	}
}

type pushAnswer struct {
	successors []wire.Peer
	err        error
}

func (s *Store) push(ctx context.Context, peers []wire.Peer, atOnce int, timeout time.Duration, req pushRequest) []pushAnswer {
	return tasks.Map(peers, atOnce, func(peer wire.Peer) (a pushAnswer) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		a.successors, a.err = pushCall.Do(ctx, s.cfg.Endpoint, peer, req)
		return a
	})
}

func (s *Store) servePush(ctx context.Context, _ ring.ID, req pushRequest) ([]wire.Peer, error) {
	s.adopt(req.Revisions)
	s.push(ctx, req.Relay[:min(len(req.Relay), maxRetried)], maxRetried, retryTimeout, pushRequest{Revisions: req.Revisions})
	// The save has a goroutine of its own, so that a disk that hangs does not hold up the caller.
	saved := make(chan struct{})
	if s.tasks.Go(func(context.Context) {
		_ = s.save(ctx) // The background work reports a failure, and tries again.
		close(saved)
	}) {
		select {
		case <-saved:
		case <-ctx.Done():
		}
	}
	return s.cfg.Ring.View().Successors, nil
}
