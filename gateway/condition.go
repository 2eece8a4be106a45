package gateway

import (
	"errors"
	"net/http"
	"regexp"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

var tagForm = regexp.MustCompile(`^(?:W/)?"[^"]*"$`)

// tags is the value of If-Match or If-None-Match: nil, "*" alone, or entity
// tags as they were written.
type tags []string

// parseTags parses If-Match or If-None-Match. It refuses a header with no tag at all. That
// usually comes from an empty variable in a script, and ignoring it would make a conditional
// write unconditional.
func parseTags(header http.Header, name string) (tags, error) {
	if header.Values(name) == nil {
		return nil, nil
	}
	text := joinedLines(header, name)
	list := tags(listElements(text))
	malformed := slices.ContainsFunc(list, func(tag string) bool { return !tagForm.MatchString(tag) })
	if len(list) == 0 || malformed && !list.isStar() {
		return nil, michord.ErrInvalid.Errorf(`%s is %.40q: give a generation in double quotes, as in %[1]s: "7"`, name, text)
	}
	return list, nil
}

func (t tags) isStar() bool { return slices.Equal(t, tags{"*"}) }

func (t tags) match(g michord.Generation) bool { return t.isStar() || slices.Contains(t, api.ETag(g)) }

func (t tags) matchWeakly(g michord.Generation) bool {
	return t.match(g) || slices.Contains(t, "W/"+api.ETag(g))
}

// conditions holds a request's preconditions on the version of an object.
type conditions struct{ ifMatch, ifNoneMatch tags }

func parseConditions(header http.Header) (conditions, error) {
	ifMatch, err := parseTags(header, "If-Match")
	if err != nil {
		return conditions{}, err
	}
	ifNoneMatch, err := parseTags(header, "If-None-Match")
	return conditions{ifMatch, ifNoneMatch}, err
}

func (c conditions) checkMatch(g michord.Generation) error {
	if c.ifMatch == nil || c.ifMatch.match(g) {
		return nil
	}
	return michord.ErrCondition.Errorf("the object has generation %d, which If-Match does not name: read it again", g)
}

// requiredGeneration turns a write's If-Match into the one generation that a Store can
// require, or zero for none. If the header is anything but a single generation, it is checked
// against the current version, and the write then requires that version.
func (x *exchange) requiredGeneration(c conditions) (michord.Generation, error) {
	if c.ifMatch == nil {
		return 0, nil
	}
	if g, ok := api.ParseETag(c.ifMatch[0]); ok && len(c.ifMatch) == 1 {
		return g, nil
	}
	p, err := x.node.Stat(x.r.Context(), x.subject, michord.StatOptions{})
	switch {
	case errors.Is(err, michord.ErrNotFound):
		return 0, michord.ErrCondition.Errorf("If-Match cannot hold: %w", err)
	case err != nil:
		return 0, err
	}
	return p.Generation, c.checkMatch(p.Generation)
}
