package gateway

import (
	"net/http"
	"strconv"

	"github.com/michord/michord/internal/console"
)

// serveConsole reports whether the request was for one of the console's files.
// They are the same on every node and tell nothing of the ring, so they need no
// token: the page asks for it.
func (x *exchange) serveConsole() bool {
	if x.r.Method != http.MethodGet && x.r.Method != http.MethodHead {
		return false
	}
	content, contentType, ok := console.File(x.r.URL.Path)
	if !ok {
		return false
	}
	x.route = route{method: http.MethodGet, path: "/"}
	header := x.w.Header()
	header.Set("Content-Security-Policy", console.Policy)
	header.Set("Content-Type", contentType)
	header.Set("Content-Length", strconv.Itoa(len(content)))
	_, _ = pacedWriter{x.w, x.pace}.Write(content) // the length shows the client a short one
	return true
}
