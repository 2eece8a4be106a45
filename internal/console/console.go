// Package console holds the web page that every node serves at "/". Its files
// are sent as they are written, and use the HTTP API as any other client does.
package console

import (
	"embed"
	"path"
	"strings"
)

// FilesPath is the route of every file but the page itself.
const FilesPath = "/console/"

// Policy is the files' Content-Security-Policy. Only they may run, nothing is
// loaded from elsewhere, and no string can become markup.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed files
var files embed.FS

// The system's own table varies, and a browser refuses a module of the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// File returns what is served at a URL's path.
func File(urlPath string) (content []byte, contentType string, ok bool) {
	name, ok := strings.CutPrefix(urlPath, FilesPath)
	if urlPath == "/" {
		name, ok = "index.html", true
	} else if name == "index.html" { // its links are relative to "/"
		ok = false
	}
	if !ok {
		return nil, "", false
	}
	content, err := files.ReadFile("files/" + name)
	return content, contentTypes[path.Ext(name)], err == nil
}
