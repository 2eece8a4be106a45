package pointers

import (
	"strings"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"

	"github.com/fxamacker/cbor/v2"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
)

func TestUnknownCommandStopsTheMember(t *testing.T) {
	type fields = map[int]cbor.RawMessage
	key, novelty := cbor.RawMessage(codec.Encode("k")), cbor.RawMessage(codec.Encode("from a later version"))
	for name, future := range map[string]fields{
		"an action":         {99: novelty},
		"a kind of write":   {4: codec.Encode(fields{1: key, 3: codec.Encode(1), 99: novelty})},
		"a pointer's field": {4: codec.Encode(fields{1: key, 3: codec.Encode(1), 4: codec.Encode(fields{99: novelty})})},
		"a level":           {8: codec.Encode(wire.TopLevel + 1)},
	} {
		t.Run(name, func(t *testing.T) {
			runSolo(t, 3, func(s *solo) {
				s.appendPuts(2, raftlog.InitialPosition, 2, "k")
				err := s.applyAll([]*pb.Entry{{Term: new(uint64(2)), Index: new(uint64(3)), Data: codec.Encode(future)}})
				if err == nil || !strings.Contains(err.Error(), "run a newer one") || s.applied.Index != 2 || !s.holds("k") {
					s.t.Errorf("it has applied up to %d, and says %v", s.applied.Index, err)
				}
			})
		})
	}
}

func TestLevelIsTakenByAnEntryAndPassedOn(t *testing.T) {
	from, to, steps := statetest.TwoArcs(t)
	statetest.MustApply(t, from, state.Command{Level: 2})
	statetest.MustApply(t, from, state.Command{Level: 1})
	for _, step := range steps {
		if step.Finish != nil {
			step.Finish.Level = from.Arc.Level
		}
		statetest.Takes(t, to, step)
	}
	statetest.MustApply(t, to, state.Command{ArcChange: &state.ArcChange{Revision: to.Arc.Revision, Split: &state.Split{At: from.Arc.Span.End, Child: 9}}})
	if from.Arc.Level != 2 || to.Arc.Level != 2 || len(to.Children) != 1 || to.Children[0].Arc.Level != 2 {
		t.Errorf("the sender is at level %d, the receiver at %d, and it has split off %+v", from.Arc.Level, to.Arc.Level, to.Children)
	}
}

func TestStateOfALaterLevelIsRefused(t *testing.T) {
	s := raftlog.NewSaved(raftlog.InitialPosition, 1, state.Arc{Group: 1, Members: statetest.NewVoters(1), Level: wire.TopLevel + 1}, nil)
	if err := s.Check(); err == nil || !strings.Contains(err.Error(), "run a newer one") {
		t.Error(err)
	}
}

// Nodes of level 1 hold a lease for 1.5 s, and refuse to vote for 1.75 s.
func TestLeaseTimesAreSafeBesideEveryVersion(t *testing.T) {
	if leaseDuration > 1500*time.Millisecond || voteBlackout < 1750*time.Millisecond {
		t.Errorf("a lease of %v and a vote blackout of %v would break those of another version", leaseDuration, voteBlackout)
	}
}
