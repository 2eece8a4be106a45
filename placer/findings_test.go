package placer

import (
	"strings"
	"testing"
	"time"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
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

func TestADeleteAheadOfASurveyHidesNoSoleCopy(t *testing.T) {
	p := &Placer{cfg: Config{RepairAfter: time.Minute}}
	p.survey.init()
	holders := []ring.Member{member("n1", "")}
	met, ahead := pointers.Record{Body: [16]byte{1}, Copies: 1}, pointers.Record{Body: [16]byte{2}, Copies: 1}
	p.survey.turnTo([]pointers.Entry{{Key: "a", Record: met}})
	p.meet(met, holders)
	if p.survey.discount(pointers.Change{Key: "z", Old: &ahead}, holders); len(p.survey.sole) != 1 {
		t.Errorf("with a sole copy left, the counts are %v", p.survey.sole)
	}
	if p.survey.discount(pointers.Change{Key: "a", Old: &met}, holders); len(p.survey.sole) != 0 {
		t.Errorf("with none left, the counts are %v", p.survey.sole)
	}
}

func TestACopyThatIsStillLackingMakesTheCountsUnsure(t *testing.T) {
	var s survey
	s.init()
	lacking := []ring.ID{{1}}
	if s.long.add("short", nil); s.long.replacing() {
		t.Error("a repair that only adds a copy makes the counts unsure")
	}
	s.long.add("lacking", lacking)
	for range 3 { // while it waits, and while it runs
		if !s.long.replacing() {
			t.Error("a long repair of a lacking copy leaves the counts sure")
		}
		s.long.take()
	}
	if s.conclude(job{lacking: lacking}, failed); !s.miscounted {
		t.Error("a failed repair of a lacking copy leaves the counts sure")
	}
}

func TestWhatALaterVersionWroteIsReported(t *testing.T) {
	for want, r := range map[string]pointers.Record{
		`"cheapest", so it places copies by auto`: {Holders: []ring.ID{{1}}, Prefer: "cheapest"},
		`"zone!eu", so it makes no copy`:          {Holders: []ring.ID{{1}}, Prefer: "auto", Where: "zone!eu"},
	} {
		if got := new(Placer).warningFor(t.Context(), r); !strings.HasSuffix(got, want) {
			t.Errorf("the warning is %q, want %q", got, want)
		}
	}
}
