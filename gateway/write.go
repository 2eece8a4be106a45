package gateway

import (
	"cmp"
	"io"
	"net/http"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

func putObject(x *exchange) error {
	opts, err := x.putOptions()
	if err != nil {
		return err
	}
	body := &upload{body: x.r.Body, deadlines: x.deadlines}
	if x.r.ContentLength == 0 {
		body.err = io.EOF
	}
	var source io.Reader = body
	counted := &shedBody{Reader: body, shedder: x.shedder, length: x.r.ContentLength}
	if x.r.ContentLength >= 0 && x.r.ContentLength <= maxShedBody {
		if err := x.shedder.check(); err != nil {
			return err
		}
		source = counted
	}
	p, err := x.node.Put(x.r.Context(), x.subject, source, opts)
	if counted.release != nil {
		counted.release(err)
	}
	if err != nil {
		return cmp.Or(body.clientError(), counted.refusal, err)
	}
	p.Holders, p.Reasons = nonNil(p.Holders), nonNil(p.Reasons)
	x.w.Header().Set("ETag", api.ETag(p.Generation))
	if p.Created {
		writeJSON(x, http.StatusCreated, p)
	} else {
		writeJSON(x, http.StatusOK, p)
	}
	return nil
}

func (x *exchange) putOptions() (opts michord.PutOptions, err error) {
	// Ignoring either header would store something other than what was meant.
	header := x.r.Header
	if len(listElements(joinedLines(header, "Content-Range"))) > 0 {
		return opts, michord.ErrInvalid.Errorf("a put replaces the whole body: send all of it, without Content-Range")
	}
	for _, coding := range listElements(joinedLines(header, "Content-Encoding")) {
		if !strings.EqualFold(coding, "identity") {
			return opts, michord.ErrInvalid.Errorf("a body is stored as it is sent, and Content-Encoding %.40q is not kept: leave the header out", coding)
		}
	}

	opts = michord.PutOptions{
		Prefer:      michord.Preference(x.query.Get("prefer")),
		Where:       x.query.Get("where"),
		ContentType: header.Get("Content-Type"),
		Size:        max(x.r.ContentLength, 0),
	}
	if opts.Copies, err = x.query.count("copies", michord.MaxCopies); err != nil {
		return opts, err
	}
	if opts.TTL, err = x.query.duration("ttl"); err != nil {
		return opts, err
	}
	c, err := parseConditions(header)
	if err != nil {
		return opts, err
	}
	opts.IfAbsent = c.ifNoneMatch != nil
	if opts.IfAbsent && (!c.ifNoneMatch.isStar() || c.ifMatch != nil) {
		return opts, michord.ErrInvalid.Errorf(`a put takes one condition: If-Match: "GENERATION" to replace, or If-None-Match: * to create`)
	}
	opts.IfGeneration, err = x.requiredGeneration(c)
	return opts, err
}

func deleteObject(x *exchange) error {
	c, err := parseConditions(x.r.Header)
	if err != nil {
		return err
	}
	if c.ifNoneMatch != nil {
		return michord.ErrInvalid.Errorf("a delete takes If-Match, not If-None-Match")
	}
	generation, err := x.requiredGeneration(c)
	if err != nil {
		return err
	}
	_, err = withShedding(x.shedder, 1, func() (struct{}, error) {
		return struct{}{}, x.node.Delete(x.r.Context(), x.subject, michord.DeleteOptions{IfGeneration: generation})
	})
	if err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}
