package console_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/michord/michord"
)

func (s *fixture) testFollow(t *testing.T) {
	p, _ := s.tabWithProxy(t)
	published := s.put(t, "maps/paris", "body", michord.PutOptions{Prefer: "min:price", Copies: 2})
	p.open("#key")
	p.fill("#key-field", "maps/")
	p.list(`texts("#keys td a")`, "maps/paris")
	p.click("#keys td a")
	p.list(`texts(".holders a")`, published.Holders...)
	p.see(".holders li", "price")
	p.see(".step.pointer", published.Successor, "min:price", "4 B")
	p.list(drawn("holder"), published.Holders...)
	p.list(drawn("pointer"), published.Successor)
	p.list(`texts("#candidates td a")`, "n1", "n2", "n3", markup)
	p.wait(`one("path.key") && one("#candidates td a").text === %s`, markup)

	// Some key's successor is over a hop away by fingers, though this node knows the whole ring.
	far := michord.Route{}
	for i := 0; len(far.Path) < 3 && i < 100000; i++ {
		var err error
		far, err = s.nodes[0].Route(t.Context(), fmt.Sprint("absent", i))
		check(t, err)
	}
	p.visit(keyFragment(far.Key))
	p.see(".step.pointer", "no object under this key")
	p.see(".step.origin", far.ID[:8], "Real requests go straight to the successor")
	p.until(func() string {
		route, err := s.nodes[0].Route(t.Context(), far.Key) // fingers may still be settling
		check(t, err)
		return unless(slices.Equal(eval[[]string](p, `texts(".path a")`), route.Path) &&
			slices.Equal(eval[[]string](p, pointedAt(".chord.hop")), route.Path[1:]), fmt.Sprint("the route is not ", route.Path))
	})
	p.list(pointedAt(".chord.direct"), far.Path[len(far.Path)-1])

	for i, key := range []string{"a//b", "../x", "a?b#c", "%2F", " a+b&c=é "} {
		s.put(t, key, strings.Repeat("x", 11+i), michord.PutOptions{})
		p.fill("#key-field", key)
		p.press(kb.Enter)
		p.see(".step.pointer", fmt.Sprint(11+i, " B"))
		p.list(`texts("#trace h2")`, key)
		p.see(".step.holder", "inline")
	}
	for _, key := range []string{".", ".."} {
		p.visit(keyFragment(key))
		p.see("#trace", "a browser cannot ask for “"+key+"”")
	}
	p.visit(keyFragment(strings.Repeat("k", michord.MaxKeyBytes+1)))
	p.see("#trace", "the limit is 1024")
}

func (s *fixture) testLateAnswer(t *testing.T) {
	p, front := s.tabWithProxy(t)
	asked, abandoned := make(chan struct{}, 1), make(chan struct{}, 1)
	front.on("/v1/routes/slow", func(_ http.ResponseWriter, r *http.Request) bool {
		asked <- struct{}{}
		<-r.Context().Done()
		abandoned <- struct{}{}
		return true
	})
	p.open(keyFragment("slow"))
	p.see("#trace", "Following it")
	p.until(func() string { return unless(len(asked) > 0, "the route was not asked for") })
	p.visit(keyFragment(markup))
	p.list(drawn("holder"), markup)
	p.until(func() string { return unless(len(abandoned) > 0, "the earlier request goes on") })
	p.list(`texts("#trace h2, #trace .bad, .holders a")`, markup, markup)
}

func (s *fixture) testUpload(t *testing.T) {
	p, front := s.tabWithProxy(t)
	choose := func(name, body string) {
		path := filepath.Join(t.TempDir(), name)
		check(t, os.WriteFile(path, []byte(body), 0o600))
		p.do(chromedp.SetUploadFiles(chromedp.CSS("#upload-file"), []string{path}))
	}
	const key = "../up//a?b#c%2F"
	wantBody := func(want string) {
		t.Helper()
		object, err := s.nodes[1].Get(t.Context(), key, michord.GetOptions{})
		check(t, err)
		defer object.Body.Close()
		if got, err := io.ReadAll(object.Body); err != nil || string(got) != want {
			t.Errorf("the body is %.20q, %v, want %.20q", got, err, want)
		}
	}
	send := func(answer string) {
		t.Helper()
		p.exec(`one("#upload-send").focus()`)
		p.press(kb.Enter)
		p.see("#upload-status", answer)
	}

	p.open("#upload")
	first := strings.Repeat("first ", 20000)
	choose("first.txt", first)
	p.wait(`one("#upload-key").value === "first.txt"`)
	p.fill("#upload-key", "..")
	send("a browser cannot ask for “..”")
	p.fill("#upload-key", key)
	p.fill("#upload-where", "name=nobody")
	send("Nothing was stored")

	for field, text := range map[string]string{"prefer": "space", "where": "name=n2", "copies": "2", "ttl": "1h"} {
		p.fill("#upload-"+field, text)
	}
	send("Stored " + key)
	p.list(drawn("holder"), "n2")
	p.see(".step.holder", "free", "reasons for which they were chosen", "1 of the 2 copies")
	wantBody(first)
	got, err := s.nodes[1].Stat(t.Context(), key, michord.StatOptions{})
	check(t, err)
	if got.Prefer != michord.PreferSpace || got.Where != "name=n2" || got.Copies != 2 || got.ContentType != "text/plain" ||
		got.Expires == nil || time.Until(*got.Expires) > time.Hour {
		t.Errorf("the pointer is %+v", got)
	}

	choose("second.txt", "second")
	send("already exists")
	// The same holds for a key that appears after the page has looked for it.
	front.on("/v1/pointers/"+key, func(w http.ResponseWriter, _ *http.Request) bool {
		http.Error(w, `{"error": {"code": "not_found", "message": "not yet"}}`, http.StatusNotFound)
		return true
	})
	send("already exists")
	wantBody(first)

	front.intercept.Store(nil)
	p.exec(`one("#upload-replace").click()`)
	send("Replaced " + key)
	wantBody("second")

	front.on("/v1/objects/cut", func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) })
	p.fill("#upload-key", "cut")
	send("may or may not have been stored")
}
