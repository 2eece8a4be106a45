package console_test

import (
	"fmt"
	"math"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/michord/michord/rangeindex"
)

const listedIDs = `texts("#matches td > bdi")`

// gridIDs returns the items of "grid" in a box.
func gridIDs(south, west, north, east int) (ids []string) {
	for lat := south; lat <= north; lat++ {
		for lon := west; lon <= east; lon++ {
			ids = append(ids, gridID(lat, lon))
		}
	}
	return ids
}

// gridOnScreen is where the dots of "grid" are drawn: the one at 0,0, and the step to the next.
type gridOnScreen struct{ origin, step point }

func (g gridOnScreen) at(lat, lon float64) point { return g.origin.plus(lon*g.step.X, -lat*g.step.Y) }

// findGrid waits until all of it is drawn.
func (p tab) findGrid() gridOnScreen {
	p.Helper()
	p.wait(fmt.Sprint(`await plotSettled() && marks(".items").length === `, gridSide*gridSide))
	dots := eval[[]point](p, `marks(".items")`)
	least, most := dots[0], dots[0]
	for _, dot := range dots {
		least, most = point{min(least.X, dot.X), min(least.Y, dot.Y)}, point{max(most.X, dot.X), max(most.Y, dot.Y)}
	}
	return gridOnScreen{point{least.X, most.Y}, point{(most.X - least.X) / (gridSide - 1), (most.Y - least.Y) / (gridSide - 1)}}
}

func (p tab) wantNear(what string, got, want point) {
	p.Helper()
	if math.Hypot(got.X-want.X, got.Y-want.Y) > 1.5 {
		p.Errorf("%s is at %v, want %v", what, got, want)
	}
}

func (p tab) wantZoom(before, after gridOnScreen, factor float64) {
	p.Helper()
	if got := after.step.Y / before.step.Y; math.Abs(got-factor) > 0.02 {
		p.Errorf("it zoomed by %.3f, want %v", got, factor)
	}
}

func (s *fixture) testPlot(t *testing.T) {
	index, err := rangeindex.Open(t.Context(), s.nodes[0], "grid", rangeindex.Options{})
	check(t, err)
	stats, err := index.Stat(t.Context())
	check(t, err)

	p := s.tab(t).open("#map?index=grid")
	fitted := p.findGrid()
	p.see("#plot-status", "100 items", fmt.Sprint(stats.Leaves, " leaves"))
	p.wait(fmt.Sprint(`marks(".leaves").length === `, stats.Leaves))
	// These leaves' edges halve the world, so one has its corner at 5.625,0.
	corner := fitted.at(5.625, 0)
	p.wait(fmt.Sprintf(`marks(".leaves").some(({x, y}) => Math.hypot(x - %f, y - %f) < 1.5)`, corner.X, corner.Y))

	under := fitted.at(3, 4)
	call(p, input.DispatchMouseEvent, input.DispatchMouseEventParams{Type: input.DispatchMouseEventTypeMouseWheel, X: math.Round(under.X), Y: math.Round(under.Y), DeltaX: 1, DeltaY: 240})
	p.wait(`Number(fragment("at").split(",")[2]) > 15`)
	zoomed := p.findGrid()
	p.wantZoom(fitted, zoomed, 0.5)
	p.wantNear("the item under the wheel", zoomed.at(3, 4), under)

	p.drag(under, under.plus(90, -40), 0)
	panned := p.findGrid()
	p.wantNear("the item that was dragged", panned.at(3, 4), under.plus(90, -40))
	p.see("#plot-readout", "3/4 at 3, 4", "leaf at depth")

	p.drag(panned.at(4.5, 1.5), panned.at(1.5, 5.5), kb.ModifierShift)
	p.list(listedIDs, gridIDs(2, 2, 4, 5)...)
	p.see("#matches-status", "12 items in the box")
	p.wait(`marks(".matches").length === 12`)

	p.do(chromedp.Reload())
	p.list(listedIDs, gridIDs(2, 2, 4, 5)...)
	p.wantNear("the grid after a reload", p.findGrid().origin, panned.origin)

	p.click("#draw-box")
	p.drag(panned.at(7.5, 9.5), panned.at(8.5, 7.5), 0)
	p.list(listedIDs, gridIDs(8, 8, 8, 9)...)
	p.exec("history.back()")
	p.list(listedIDs, gridIDs(2, 2, 4, 5)...)

	p.fill("#box", "0,9,0,0") // across the antimeridian
	p.press(kb.Enter)
	p.list(listedIDs, gridID(0, 9), gridID(0, 0))
	p.fill("#box", "nonsense")
	p.press(kb.Enter)
	p.see("#matches-status", "is not a box")
}

func (s *fixture) testOtherIndexes(t *testing.T) {
	s.index(t, "segments", rangeindex.Spec{Key: rangeindex.Geo, Kind: rangeindex.DST, Bits: 4}, rangeindex.Item{ID: "a", Key: rangeindex.GeoKey(1, 2)})
	s.index(t, "words", rangeindex.Spec{Key: rangeindex.String}, rangeindex.Item{Key: rangeindex.StringKey("a")})
	p, front := s.tabWithProxy(t)
	p.open("#map")
	p.see("#plot-status", "2 beacons", "1 leaf")
	p.wait(`one("#index").selectedOptions[0].text === "Beacons" && marks(".items").length === 2`)

	p.exec(`one("#index").focus()`)
	p.press(kb.End)
	p.see("#index-state", "words has string keys")
	p.press(kb.ArrowUp)
	p.see("#plot-status", "1 item", "A DST has no leaves")
	p.visit("#map?index=absent")
	p.see("#index-state", "there is no index")

	const item = `{"id": "a", "lat": 1, "lon": 1}` + "\n"
	answerWith := func(lines string) {
		front.on("/v1/indexes/grid/query", func(w http.ResponseWriter, _ *http.Request) bool {
			_, _ = fmt.Fprint(w, lines) // the page hangs up once it has enough
			return true
		})
	}
	answerWith(strings.Repeat(item, 20000))
	p.visit("#map?index=grid&at=0,0,20&box=0,0,2,2")
	p.see("#plot-status", "Only the first 10,000 items")
	p.see("#matches-status", "Only the first 500 items")
	p.wait(`marks(".items").length === 10000 && all("#matches tbody tr").length === 500`)

	answerWith(item + `{"error": {"code": "unavailable", "message": "a leaf is out of reach"}}` + "\n")
	p.click("#reload")
	p.see("#plot-status", "a leaf is out of reach")
	p.see("#matches-status", "a leaf is out of reach")
}
