// Package options checks the options of a request to a [michord.Store]. A node and the store in
// memory share it, so that both refuse the same requests in the same words.
package options

import (
	"cmp"
	"strings"
	"unicode/utf8"

	"github.com/michord/michord"
)

// CheckCopies returns ErrInvalid for a number of copies that is out of range. Zero means the default.
func CheckCopies(copies int) error {
	if copies < 0 || copies > michord.MaxCopies {
		return michord.ErrInvalid.Errorf("%d copies is not between 1 and %d", copies, michord.MaxCopies)
	}
	return nil
}

// CheckPut returns ErrInvalid for options that no put may have.
func CheckPut(opts michord.PutOptions) error {
	if err := CheckCopies(opts.Copies); err != nil {
		return err
	}
	switch {
	case opts.TTL < 0 || opts.TTL > michord.MaxTTL:
		return michord.ErrInvalid.Errorf("the time to live is %v: it cannot be negative, or over 100 years", opts.TTL)
	case opts.Size < 0:
		return michord.ErrInvalid.Errorf("the size is negative: leave it zero where it is unknown")
	case len(opts.ContentType) > michord.MaxContentTypeBytes:
		return michord.ErrInvalid.Errorf("the content type is %d bytes long: the limit is %d", len(opts.ContentType), michord.MaxContentTypeBytes)
	case strings.ContainsFunc(opts.ContentType, func(r rune) bool { return r < ' ' || r > '~' }):
		return michord.ErrInvalid.Errorf("the content type %q is not printable ASCII", opts.ContentType)
	case opts.IfAbsent && opts.IfGeneration != 0:
		return michord.ErrInvalid.Errorf("a key cannot be both absent and at generation %d: give one condition", opts.IfGeneration)
	}
	return nil
}

// CheckList returns ErrInvalid for options that no listing may have.
func CheckList(opts michord.ListOptions) error {
	switch {
	case opts.Limit < 0 || opts.Limit > michord.MaxListLimit:
		return michord.ErrInvalid.Errorf("the limit %d is not between 1 and %d", opts.Limit, michord.MaxListLimit)
	case max(len(opts.Prefix), len(opts.After)) > michord.MaxKeyBytes:
		return michord.ErrInvalid.Errorf("the prefix, and the key to list after, are at most %d bytes long", michord.MaxKeyBytes)
	case !utf8.ValidString(opts.Prefix) || !utf8.ValidString(opts.After):
		return michord.ErrInvalid.Errorf("the prefix, and the key to list after, must be valid UTF-8")
	}
	return nil
}

// ResolveRange returns the part of a body of size bytes that opts asks for.
func ResolveRange(size int64, opts michord.GetOptions) (offset, length int64, err error) {
	offset = opts.Offset
	switch {
	case opts.Length < 0:
		return 0, 0, michord.ErrInvalid.Errorf("the length to read is negative")
	case offset < 0:
		offset = max(size+offset, 0)
	case offset > 0 && offset >= size:
		return 0, 0, michord.ErrRange.Errorf("byte %d is past the end of a body of %d bytes", offset, size)
	}
	return offset, min(size-offset, cmp.Or(opts.Length, size)), nil
}
