package console_test

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/michord/michord/internal/tasks"
)

const patience = time.Minute

//go:embed testdata/probe.js
var probe string

func findChromium(t *testing.T) string {
	if path := os.Getenv("MICHORD_CHROMIUM"); path != "" {
		return path
	}
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Skip("there is no chromium, chromium-browser or google-chrome on PATH: install one, or set MICHORD_CHROMIUM")
	return ""
}

// startBrowser returns the context of a browser that ends with the test. chromedp
// removes its profile, and turns off its sandbox for root alone.
func startBrowser(t *testing.T) context.Context {
	if testing.Short() {
		t.Skip("the browser is left out of a short run")
	}
	path, home := findChromium(t), t.TempDir()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Env("HOME="+home, "TMPDIR="+home, "XDG_CONFIG_HOME="+home, "XDG_CACHE_HOME="+home, "XDG_DATA_HOME="+home, "XDG_RUNTIME_DIR="+home),
		chromedp.WSURLReadTimeout(patience))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	browser, cancel := chromedp.NewContext(allocator)
	t.Cleanup(cancel)
	if err := chromedp.Do(browser); err != nil {
		t.Fatalf("start %s: %v", path, err)
	}
	return browser
}

// tab is one page of the console. It fails its test on an uncaught exception, a
// breach of the policy, or a request for anything that is not under base.
type tab struct {
	*testing.T
	ctx  context.Context
	base string
}

type point struct{ X, Y float64 }

func (p point) plus(x, y float64) point { return point{p.X + x, p.Y + y} }

func newTab(t *testing.T, browser context.Context, base string) tab {
	ctx, cancel := chromedp.NewContext(browser)
	var watchers sync.WaitGroup
	t.Cleanup(func() {
		cancel()
		watchers.Wait()
	})
	messages, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	watchers.Go(func() {
		for m, err := range messages {
			// A status such as 404 is logged too, and is the page's to handle.
			if err == nil && m.Source != "network" && (m.IsException() || m.Type == chromedp.ConsoleError) {
				t.Errorf("the browser says: %s (%s:%d)", m, m.URL, m.Line)
			}
		}
	})
	watchers.Go(func() {
		for r, err := range requests {
			if err == nil && (!strings.HasPrefix(r.Request.URL, base) || strings.Contains(r.Request.URL+r.Request.URLFragment, token)) {
				t.Errorf("the page asked for %s", r.Request.URL)
			}
		}
	})
	p := tab{t, ctx, base}
	call(p, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: probe})
	call(p, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	p.do(chromedp.EmulateViewport(1280, 800))
	return p
}

// value is what a script may yield.
type value interface {
	bool | int | string | point | []string | []point
}

func run[T value | chromedp.Void](p tab, action chromedp.Action[T]) T {
	p.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		p.Fatal(err)
	}
	return result
}

func (p tab) do(actions ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	run(p, chromedp.Steps(actions...))
}

func call[P, R any](p tab, command cdp.Command[P, R], params P) {
	p.Helper()
	p.do(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		_, err := chromedp.Call(ctx, command, params)
		return err
	}))
}

// js puts each of texts, as a string literal, in place of a %s.
func js(format string, texts ...string) string {
	parts := strings.Split(format, "%s")
	for i, text := range texts {
		literal, _ := json.Marshal(text) // any string can be encoded
		parts[i] += string(literal)
	}
	return strings.Join(parts, "")
}

func eval[T value](p tab, format string, texts ...string) T {
	p.Helper()
	return run(p, chromedp.Evaluate[T](js(format, texts...), chromedp.EvalAwaitPromise))
}

func (p tab) exec(format string, texts ...string) {
	p.Helper()
	eval[bool](p, "(async () => {"+format+"; return true})()", texts...)
}

// until lets the page poll until there is no complaint.
func (p tab) until(complaint func() string) {
	p.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	for round := 1; ; round++ {
		last := complaint()
		if last == "" {
			return
		}
		if !tasks.Sleep(ctx, 15*time.Millisecond) {
			p.Fatalf("%s\nThe page at %s says:\n%.3000s", last, eval[string](p, "location.hash"), eval[string](p, "document.body.innerText"))
		}
		if round%10 == 0 {
			p.exec("await tick()")
		}
	}
}

func unless(ok bool, complaint string) string {
	if ok {
		return ""
	}
	return complaint
}

func (p tab) wait(condition string, texts ...string) {
	p.Helper()
	p.until(func() string {
		return unless(eval[bool](p, "(async () => Boolean("+condition+"))()", texts...), "never true: "+js(condition, texts...))
	})
}

// see waits until something that is shown and matches selector has all the phrases.
func (p tab) see(selector string, phrases ...string) {
	p.Helper()
	for _, phrase := range phrases {
		p.wait("texts(%s).some((text) => text.includes(%s))", selector, phrase)
	}
}

// list waits until an expression yields these strings, in any order.
func (p tab) list(expression string, want ...string) {
	p.Helper()
	want = slices.Sorted(slices.Values(want))
	p.until(func() string {
		got := eval[[]string](p, expression)
		slices.Sort(got)
		return unless(slices.Equal(got, want), fmt.Sprintf("%s is %q, want %q", expression, got, want))
	})
}

func (p tab) open(fragment string) tab {
	p.Helper()
	p.do(chromedp.Navigate(p.base + fragment))
	return p
}

func (p tab) visit(fragment string) {
	p.Helper()
	p.exec(`await new Promise((done) => { addEventListener("hashchange", done, {once: true}); location.hash = %s })`, fragment)
}

func keyFragment(key string) string { return "#key?key=" + url.QueryEscape(key) }

func (p tab) centre(selector string) point {
	p.Helper()
	p.wait("shown(%s).length", selector)
	return eval[point](p, `shown(%s)[0].scrollIntoView({block: "nearest"}), centreOf(shown(%s)[0])`, selector, selector)
}

func (p tab) click(selector string) {
	p.Helper()
	at := p.centre(selector)
	p.do(chromedp.MouseClickXY(at.X, at.Y))
}

func (p tab) fill(selector, text string) {
	p.Helper()
	p.exec(`one(%s).focus(); one(%s).value = ""`, selector, selector)
	call(p, input.InsertText, input.InsertTextParams{Text: text})
}

func (p tab) press(keys ...string) {
	p.Helper()
	p.do(chromedp.KeyEvent(strings.Join(keys, "")))
}

func (p tab) drag(from, to point, modifiers chromedp.Modifier) {
	p.Helper()
	event := input.DispatchMouseEventParams{Button: input.MouseButtonLeft, Buttons: 1, ClickCount: 1, Modifiers: int64(modifiers)}
	send := func(kind input.DispatchMouseEventType, at point) {
		event.Type, event.X, event.Y = kind, at.X, at.Y
		call(p, input.DispatchMouseEvent, event)
	}
	send(input.DispatchMouseEventTypeMousePressed, from)
	send(input.DispatchMouseEventTypeMouseMoved, to)
	send(input.DispatchMouseEventTypeMouseReleased, to)
}

// swipe moves a finger from each point to its counterpart.
func (p tab) swipe(from, to []point) {
	p.Helper()
	send := func(kind input.DispatchTouchEventType, fingers []point) {
		event := input.DispatchTouchEventParams{Type: kind, TouchPoints: []*input.TouchPoint{}}
		for i, at := range fingers {
			event.TouchPoints = append(event.TouchPoints, &input.TouchPoint{X: at.X, Y: at.Y, ID: new(float64(i))})
		}
		call(p, input.DispatchTouchEvent, event)
	}
	send(input.DispatchTouchEventTypeTouchStart, from)
	send(input.DispatchTouchEventTypeTouchMove, to)
	send(input.DispatchTouchEventTypeTouchEnd, nil)
}

func (p tab) asPhone() tab {
	p.Helper()
	p.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile, chromedp.EmulateTouch))
	return p
}

func (p tab) prefer(scheme string) {
	p.Helper()
	call(p, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
}
