package gateway

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/bodyio/exact"
)

// source is an object to read, by its key or by a ref.
type source struct {
	open func(byteRange) (*michord.Object, error)
	// describe returns the object's metadata by the cheapest means. The result's Body must not be
	// used.
	describe func() (*michord.Object, error)
}

func getObject(x *exchange) error {
	stale, err := x.query.flag("stale")
	if err != nil {
		return err
	}
	return x.read(source{
		open: func(part byteRange) (*michord.Object, error) {
			return withShedding(x.shedder, 1, func() (*michord.Object, error) {
				return x.node.Get(x.r.Context(), x.subject, michord.GetOptions{Stale: stale, Offset: part.offset, Length: part.length})
			})
		},
		describe: func() (*michord.Object, error) {
			p, err := x.stat(stale)
			return &michord.Object{Generation: p.Generation, Size: p.Size, SHA256: p.SHA256, ContentType: p.ContentType}, err
		},
	})
}

func (x *exchange) stat(stale bool) (michord.Pointer, error) {
	return withShedding(x.shedder, 1, func() (michord.Pointer, error) {
		return x.node.Stat(x.r.Context(), x.subject, michord.StatOptions{Stale: stale})
	})
}

func getRef(x *exchange) error {
	open := func(part byteRange) (*michord.Object, error) {
		return withShedding(x.shedder, 1, func() (*michord.Object, error) {
			return x.node.GetRef(x.r.Context(), x.subject, michord.GetOptions{Offset: part.offset, Length: part.length})
		})
	}
	return x.read(source{
		open: open,
		describe: func() (*michord.Object, error) {
			obj, err := open(byteRange{length: 1})
			if err != nil {
				return nil, err
			}
			return obj, obj.Body.Close()
		},
	})
}

// read serves a GET or a HEAD of an object, with its conditions and its range.
func (x *exchange) read(src source) error {
	c, err := parseConditions(x.r.Header)
	if err != nil {
		return err
	}
	// A HEAD or a conditional request can often be answered without reading from a holder.
	if head := x.r.Method == http.MethodHead; head || c.ifMatch != nil || c.ifNoneMatch != nil {
		obj, err := src.describe()
		if err != nil {
			return err
		}
		if answered, err := x.applyConditions(c, obj.Generation); answered {
			return err
		}
		if head {
			x.setHeader(obj, obj.Size)
			return nil
		}
	}
	obj, partial, err := x.open(src)
	if err != nil {
		return err
	}
	defer obj.Body.Close()
	// The key may have changed since it was described.
	if answered, err := x.applyConditions(c, obj.Generation); answered {
		return err
	}
	return x.send(obj, partial)
}

// applyConditions reports whether the conditions decide the response. If so, it has sent 304,
// or returns the error for 412.
func (x *exchange) applyConditions(c conditions, g michord.Generation) (bool, error) {
	if err := c.checkMatch(g); err != nil {
		return true, err
	}
	if !c.ifNoneMatch.matchWeakly(g) {
		return false, nil
	}
	x.w.Header().Set("ETag", api.ETag(g))
	x.w.WriteHeader(http.StatusNotModified)
	return true, nil
}

// open opens the part that Range and If-Range call for.
func (x *exchange) open(src source) (obj *michord.Object, partial bool, err error) {
	requested, ifRange := joinedLines(x.r.Header, "Range"), x.r.Header.Get("If-Range")
	applies := func(g michord.Generation) bool { return ifRange == "" || ifRange == api.ETag(g) }

	if part, ranged := parseRange(requested); ranged {
		switch obj, err = src.open(part); {
		case err == nil && applies(obj.Generation):
			// No Content-Range can describe an empty body.
			return obj, obj.Length > 0, nil
		case err == nil:
			obj.Body.Close()
		case !errors.Is(err, michord.ErrRange):
			return nil, false, err
		default:
			if obj, err = src.describe(); err != nil {
				return nil, false, err
			}
			if applies(obj.Generation) {
				x.w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", obj.Size))
				return nil, false, michord.ErrRange.Errorf("the range %.60q selects nothing in a body of %d bytes", requested, obj.Size)
			}
		}
	}
	obj, err = src.open(byteRange{})
	return obj, false, err
}

func (x *exchange) send(obj *michord.Object, partial bool) error {
	body := bufio.NewReaderSize(exact.NewReader(obj.Body, obj.Length), int(min(obj.Length+1, stepBytes)))
	// Until the first byte is sent, a failure can still have a status and a message.
	if _, err := body.Peek(1); err != nil && err != io.EOF {
		return michord.ErrUnavailable.Errorf("%w", err)
	}
	x.setHeader(obj, obj.Length)
	if partial {
		x.w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", obj.Offset, obj.Offset+obj.Length-1, obj.Size))
		x.w.WriteHeader(http.StatusPartialContent)
	}
	if _, err := body.WriteTo(deadlineWriter{x.w, x.deadlines}); err != nil {
		x.abort(err)
	}
	return nil
}

func (x *exchange) setHeader(obj *michord.Object, length int64) {
	header := x.w.Header()
	header.Set("ETag", api.ETag(obj.Generation))
	header.Set(api.DigestHeader, obj.SHA256)
	header.Set("Accept-Ranges", "bytes")
	header.Set("Content-Length", strconv.FormatInt(length, 10))
	// A nil value stops net/http from guessing a type.
	header["Content-Type"] = nil
	if obj.ContentType != "" {
		header.Set("Content-Type", obj.ContentType)
	}
}
