package placer

import (
	"testing"
	"time"

	"github.com/michord/michord/internal/pointers"
	"github.com/michord/michord/internal/ring"
)

// A survey looks its holders up, waits on the network, and only then takes its
// notes. A write may meet the same holder meanwhile, in a later state.
func TestHolderMetInTwoStatesCallsForAnotherSurvey(t *testing.T) {
	p := &Placer{cfg: Config{RepairAfter: time.Minute}}
	p.survey.init()
	absent := member("n1", "")
	absent.Incarnation, absent.Lost = 1, true
	back := absent
	back.Incarnation, back.Lost = 2, false

	p.meet(pointers.Record{}, []ring.Member{back})
	current := holderState{serving, 2}
	if got := p.survey.holders[back.Peer.ID]; got != current {
		t.Fatalf("the holder is noted as %+v", got)
	}
	p.note(job{holders: []ring.Member{absent}})
	p.meet(pointers.Record{}, []ring.Member{back})
	if p.survey.exposed["n1"] != 1 || p.survey.holders[back.Peer.ID] == current {
		t.Errorf("the survey rests with %v exposed", p.survey.exposed)
	}
}

func TestCountsDoNotDipWhenASurveyBegins(t *testing.T) {
	p := &Placer{cfg: Config{RepairAfter: time.Minute}}
	p.survey.init()
	lost := member("n1", "")
	lost.Lost = true
	j := job{entry: pointers.Entry{Record: pointers.Record{Copies: 1}}, holders: []ring.Member{lost}}
	p.note(j)
	p.conclude(j, unreadable)
	p.survey.begin(nil, 0)
	if got := p.Stats(); got.Short != 1 || got.Unreadable != 1 {
		t.Errorf("the counts are %+v", got)
	}
}
