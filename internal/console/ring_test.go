package console_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/env/build"
	"github.com/michord/michord/internal/localring/testring"
)

// drawn is an expression for the names of the picture's nodes that have a class.
func drawn(class string) string {
	return js("all(%s).map((node) => node.dataset.name)", ".node."+class)
}

// pointedAt is an expression for the names at the ends of the chords that match selector.
func pointedAt(selector string) string {
	return js("all(%s).map((chord) => chord.dataset.to)", selector)
}

func (s *fixture) testRing(t *testing.T) {
	p := s.tab(t).open("")
	p.see("#health .good", "healthy")
	p.see("#serving", "through n1")
	p.list(drawn("alive"), "n1", "n2", "n3", markup)
	p.list(`texts("#nodes td a")`, "n1", "n2", "n3", markup)
	p.wait(`all(".arc").length === 4 && all("#arcs tbody tr").length === 4 && !one(".arc.troubled")`)
	p.wait(`all(".node rect.load").length === 4 && all(".node").find((node) => node.dataset.name === %s).querySelector("rect.stored").height.baseVal.value > 0`, markup)

	// A node's dot is as far round the picture as its identifier is round the ring.
	p.wait(`Math.abs((Math.atan2(one(%s).cx.baseVal.value, -one(%s).cy.baseVal.value) / 2 / Math.PI + 1) % 1 - parseInt(%s, 16) / 2 ** 256) < 1e-4`,
		`[data-name="n2"] .place`, `[data-name="n2"] .place`, s.nodes[1].ID())

	p.click(`.node[data-name="n2"] .disc`)
	p.see("#node", s.nodes[1].ID(), s.nodes[1].Addr())
	p.list(`texts("#fingers td a")`, "n1", "n3", markup)
	p.list(pointedAt(".chord"), "n1", "n3", markup)
	p.see("#fingers tr", "price=7", " ms")

	p.do(chromedp.Reload())
	p.list(drawn("chosen"), "n2")
	p.exec("history.back()")
	p.see("#node", "4 of 4", "Feature level", build.Version()+" on 4 nodes")
	p.see("#nodes tr", "n2", build.Version())
	p.list(pointedAt(".chord"))

	p.visit("#ring?node=nobody")
	p.see("#node", "No node is named nobody")
}

func (s *fixture) testPolling(t *testing.T) {
	p, front := s.tabWithProxy(t)
	p.open("#ring")
	// Unlike wait, this does not tick.
	resting := func() {
		p.until(func() string { return unless(eval[bool](p, "pauses.length === 1"), "the poll does not pause") })
	}
	pollsAfter := func(script string) int {
		before := eval[int](p, "ringPolls()")
		p.exec(script)
		return eval[int](p, "ringPolls()") - before
	}
	p.see("#nodes", "n2")
	resting()
	if ms := eval[int](p, "pauses[0].ms"); ms != 2000 {
		t.Errorf("it pauses for %d ms", ms)
	}

	p.exec(`const link = all("#nodes a").find((a) => a.text === "n2"); link.focus(); getSelection().selectAllChildren(link)`)
	release, cancel := context.WithCancel(t.Context())
	defer cancel()
	front.on("/v1/ring", func(http.ResponseWriter, *http.Request) bool {
		<-release.Done()
		return false
	})
	if n := pollsAfter("await tick(); await tick(); setHidden(false); await tick()"); n != 1 {
		t.Errorf("%d polls are under way at once", n)
	}
	cancel()
	resting()
	if got := eval[string](p, "document.activeElement.text + getSelection()"); got != "n2n2" {
		t.Errorf("after a poll, the focus and the selection are %q", got)
	}

	if n := pollsAfter("setHidden(true); await tick(); await tick()"); n != 0 {
		t.Errorf("a hidden tab made %d polls", n)
	}
	if n := pollsAfter("setHidden(false); await tick()"); n != 1 {
		t.Errorf("a tab that is seen again made %d polls", n)
	}

	front.on("/v1/ring", func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) })
	p.see("#health", "unreachable")
	p.see("#unreachable", "does not answer", "What you see is from")
	p.see("#nodes", "n2")
	front.intercept.Store(nil)
	p.list(`texts("#unreachable")`)
}

// crowdedRingNode reports a ring whose nodes have long names, and huddle on both sides of zero.
type crowdedRingNode struct {
	gateway.Node
	count int
}

func (c crowdedRingNode) Status(context.Context) (michord.Status, error) {
	status := michord.Status{Healthy: true, Layout: []michord.Arc{}}
	for i := range c.count {
		id := fmt.Sprintf("%04x%060x", uint16(i-c.count/2), 0)
		status.Nodes = append(status.Nodes, michord.NodeStatus{Name: fmt.Sprintf("%s%02d", strings.Repeat("node-", 13)[:62], i), ID: id, Alive: true})
	}
	half := c.count / 2
	status.Nodes = append(status.Nodes[half:], status.Nodes[:half]...)
	return status, nil
}

func (s *fixture) testCrowdedRing(t *testing.T) {
	for count, pause := range map[int]int{5: 2000, 64: 6400} {
		p := newTab(t, s.browser, testring.Serve(t, crowdedRingNode{s.nodes[0], count}, gateway.Config{}).URL()+"/").open("")
		p.wait(fmt.Sprintf(`new Set(texts(".node text")).size === %d && pauses[0]?.ms === %d`, count, pause))
		p.list("pictureFaults()")
		p.asPhone().wait(`one("#ring-picture svg").clientWidth < 360 && document.documentElement.scrollWidth <= 360`)
		p.list("pictureFaults()")
	}
}

func (s *fixture) testLostNode(t *testing.T) {
	p := s.tab(t).open("#ring?node=n3")
	p.see("#fingers", "price=7")
	check(t, s.nodes[2].Close())
	p.exec("await tick()")
	p.list(drawn("lost"), "n3")
	p.see("#health", "not healthy")
	p.see("#problems", "n3, at "+s.nodes[2].Addr()+", does not answer")
	p.see("#nodes tr.chosen", "lost")
	p.see("#node", "last that were heard")
	p.see("#fingers", "Cannot read its fingers")
	p.list("faintTexts()")
}
