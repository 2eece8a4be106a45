package gateway

import (
	"net/http"
	"strconv"

	"github.com/michord/michord/internal/console"
)

// serveConsole serves the request if it is for one of the console's files, and reports whether
// it was. The files are the same on every node and reveal nothing about the ring, so they need
// no token. The page itself asks for that.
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
	// If the write fails, the client sees that the body is shorter than Content-Length.
	_, _ = deadlineWriter{x.w, x.deadlines}.Write(content)
	return true
}
