package console_test

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
)

// tabTo presses Tab until the focus is on something that matches selector.
func (p tab) tabTo(selector string) {
	p.Helper()
	p.wait("shown(%s).length", selector)
	for range 60 {
		if p.press(kb.Tab); eval[bool](p, "document.activeElement.matches(%s)", selector) {
			return
		}
	}
	p.Fatalf("Tab does not reach %s", selector)
}

func (s *fixture) testKeyboard(t *testing.T) {
	p := s.tab(t).open("")
	p.tabTo(".node")
	second := eval[string](p, `all(".node")[1].dataset.name`)
	p.press(kb.ArrowRight, kb.Enter)
	p.see("#fingers h2", "Fingers of "+second)
	p.wait(`one("#fingers table") && document.activeElement.matches(".node.chosen")`)

	p.tabTo(`nav [href="#map"]`)
	p.press(kb.Enter)
	p.see("#plot-status", "beacons")
	p.tabTo("#index")
	p.press("g")
	fitted := p.findGrid()
	p.tabTo("#plot")
	p.press("-")
	zoomed := p.findGrid()
	p.wantZoom(fitted, zoomed, 0.5)
	p.press(kb.ArrowLeft, kb.ArrowLeft)
	p.wantNear("the grid", p.findGrid().origin, zoomed.origin.plus(96, 0))

	// The plot is fitted to 4.5,4.5, and then an arrow moves it by just under a degree.
	p.press("0")
	p.wait(`fragment("at").startsWith("4.5,4.5,")`)
	p.press(kb.Enter, kb.ArrowRight, kb.Escape, kb.ArrowLeft)
	p.press(kb.Enter, kb.ArrowRight, kb.ArrowRight, kb.ArrowUp, kb.Enter)
	p.list(listedIDs, gridIDs(5, 5, 5, 6)...)

	p.tabTo("#box")
	p.press("1,1,1,2", kb.Enter)
	p.list(listedIDs, gridIDs(1, 1, 1, 2)...)
}

func (s *fixture) testTouch(t *testing.T) {
	p := s.tab(t).asPhone().open("#map?index=grid")
	fitted := p.findGrid()
	middle := p.centre("#plot")
	p.swipe([]point{middle.plus(-100, 0), middle.plus(100, 0)}, []point{middle.plus(-50, 0), middle.plus(50, 0)})
	pinched := p.findGrid()
	p.wantZoom(fitted, pinched, 0.5)

	p.swipe([]point{middle}, []point{middle.plus(40, 30)})
	panned := p.findGrid()
	p.wantNear("the grid", panned.at(4.5, 4.5), pinched.at(4.5, 4.5).plus(40, 30))

	p.click("#draw-box")
	p.swipe([]point{panned.at(0.5, 0.5)}, []point{panned.at(3.5, 2.5)})
	p.list(listedIDs, gridIDs(1, 1, 3, 2)...)
}

// testEveryView fills each with markup, on a phone, in light and in dark.
func (s *fixture) testEveryView(t *testing.T) {
	p := s.tab(t).asPhone().open("")
	for _, view := range []struct {
		fragment string
		texts    map[string]string
	}{
		{"#ring?node=" + url.QueryEscape(markup), map[string]string{"#node h2": markup, "#node .chip": "note=" + markup, "#fingers td": "n1", "#arcs td": markup}},
		{"#key?prefix=%3C", map[string]string{"#keys td a": markup}},
		{keyFragment(markup), map[string]string{"#trace h2": markup, ".holders a": markup, ".step.pointer": "note=" + markup}},
		{"#upload", map[string]string{"#upload-form": "Preference"}},
		{"#map?index=%3Cmarquee%3E&box=0,0,2,2", map[string]string{"#index": "<marquee>", "#matches bdi": markup, "#matches .value": `<script>alert(1)</script>WWWWWWWWWWWWW", 9007199254740993]`}},
	} {
		p.visit(view.fragment)
		for selector, text := range view.texts {
			p.see(selector, text)
		}
		if eval[bool](p, `all("marquee, body script").length > 0`) {
			t.Errorf("%s: a text has become markup", view.fragment)
		}
		if width := eval[int](p, "document.documentElement.scrollWidth"); width > 360 {
			t.Errorf("%s is %d px wide", view.fragment, width)
		}
		for scheme, background := range map[string]string{"light": "> 0.8", "dark": "< 0.05"} {
			p.prefer(scheme)
			p.wait("luminance(backgroundOf(document.body)) " + background)
			p.list("faintTexts()")
		}
	}
}

func (s *fixture) testNewRing(t *testing.T) {
	server := testring.Serve(t, testring.Start(t, 1)[0], gateway.Config{Token: token})
	p := newTab(t, s.browser, server.URL()+"/").open("#map")
	p.see("dialog", "needs its token")
	for _, wrong := range []string{"wrong", "naïve ✓"} {
		p.wait(`document.activeElement.id === "token"`)
		p.fill("#token", wrong)
		p.press(kb.Enter)
		p.see("dialog", "That token is wrong")
	}
	p.press(token, kb.Enter)
	p.see("#map-state", "No index yet")
	p.list("Object.values(sessionStorage)", token)
	if kept := eval[string](p, "location.href + document.cookie + JSON.stringify(localStorage)"); strings.Contains(kept, token) {
		t.Errorf("the token is in %s", kept)
	}

	p.do(chromedp.Reload())
	p.visit("#key")
	p.see("#keys", "no objects yet")
	p.visit("#ring?node=n1")
	p.see("#problems", "with one node")
	p.see("#fingers", "knows no other node")
	p.wait(`one(".arc")?.getTotalLength() > 0.99 * one(".unserved").getTotalLength() && !one("dialog").open`)

	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, nil, 0o600))
	p.visit("#upload")
	p.do(chromedp.SetUploadFiles(chromedp.CSS("#upload-file"), []string{path}))
	p.click("#upload-send")
	p.see("#upload-status", "Stored file, 0 B")
	p.see("#trace", "n1 is itself the successor")

	p.exec(`sessionStorage.setItem(sessionStorage.key(0), "outdated")`)
	p.do(chromedp.Reload())
	p.see("dialog", "no longer takes the token")
}
