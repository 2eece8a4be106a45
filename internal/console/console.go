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

// Policy is the files' Content-Security-Policy. Only the console's own scripts may run,
// nothing is loaded from elsewhere, and no string can be turned into markup.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed files
var files embed.FS

// contentTypes is used instead of package mime, whose table varies by system. A browser
// refuses a module that has the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// File returns the content that is served at a URL's path, or false if there is none.
func File(urlPath string) (content []byte, contentType string, ok bool) {
	name, ok := strings.CutPrefix(urlPath, FilesPath)
	if urlPath == "/" {
		name, ok = "index.html", true
	} else if name == "index.html" {
		// The page is served only at "/", to which its links are relative.
		ok = false
	}
	if !ok {
		return nil, "", false
	}
	content, err := files.ReadFile("files/" + name)
	return content, contentTypes[path.Ext(name)], err == nil
}
