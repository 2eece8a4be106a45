package topology

import (
	"reflect"
	"strings"
	"testing"
)

func TestSummaryLeavesOutEstimates(t *testing.T) {
	got := mustRead(t, ",a,b,c\na,0,10,20\nb,14,0,\nc,21,35,0\nTotal,35,45,20\n").Summary()
	want := Summary{
		Nodes: 3, Unit: Milliseconds, UnitAssumed: true, Pairs: 6, MissingPairs: 1,
		MeanMillis: 20, MinMillis: 10, MedianMillis: 20, P99Millis: 35, MaxMillis: 35, MedianAsymmetryMillis: 1, MaxAsymmetryMillis: 4,
		Warnings: []string{"skipped 1 row (line 5): a total or a mean"},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestAUnitThatIsToldIsNotAssumed(t *testing.T) {
	for text, unit := range map[string]Unit{"a,b,5\n": Seconds, "a,b,5s\n": "", "from,to,rtt (s)\na,b,5\n": ""} {
		m, err := Read(strings.NewReader(text), unit)
		if err != nil {
			t.Fatal(err)
		}
		if s := m.Summary(); s.UnitAssumed || s.MeanMillis != 5000 {
			t.Errorf("%q gave %+v", text, s)
		}
	}
}
