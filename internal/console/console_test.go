package console_test

import (
	"bytes"
	"os"
	"testing"

	"github.com/michord/michord/internal/console"
)

func TestEveryFileIsServedAsItIsWritten(t *testing.T) {
	entries, err := os.ReadDir("files")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		urlPath := console.FilesPath + entry.Name()
		if entry.Name() == "index.html" {
			urlPath = "/"
		}
		want, err := os.ReadFile("files/" + entry.Name())
		if err != nil {
			t.Fatal(err)
		}
		if got, contentType, ok := console.File(urlPath); !ok || contentType == "" || !bytes.Equal(got, want) {
			t.Errorf("%s: got %d bytes of type %q, %v, want %d", urlPath, len(got), contentType, ok, len(want))
		}
	}
}

func TestFilesHaveTheTypesThatBrowsersRequire(t *testing.T) {
	for urlPath, want := range map[string]string{
		"/":                 "text/html; charset=utf-8",
		"/console/main.js":  "text/javascript; charset=utf-8",
		"/console/page.css": "text/css; charset=utf-8",
		"/console/icon.svg": "image/svg+xml",
	} {
		if _, got, _ := console.File(urlPath); got != want {
			t.Errorf("%s has the type %q, want %q", urlPath, got, want)
		}
	}
}

func TestNothingElseIsServed(t *testing.T) {
	for _, urlPath := range []string{
		"", "/index.html", "/main.js", "/console", "/console/", "/console/.", "/console/index.html", "/console/absent.js",
		"/console//main.js", "/console/../console.go", "/console/../files/main.js", "/v1/ring",
	} {
		if _, _, ok := console.File(urlPath); ok {
			t.Errorf("%q is served", urlPath)
		}
	}
}
