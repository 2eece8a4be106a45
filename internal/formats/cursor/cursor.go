// Package cursor is the text form of a watch's position, which users keep in order to resume.
//
// A cursor is a version digit followed by 16 bytes in base32: the position, a hash of the key
// that was watched, and a checksum. It needs no quoting in a URL or a shell.
//
// A watch of a prefix has reached its position in every arc, so any watch may resume from its
// cursor. A watch of one key has reached it only in that key's arc. Another arc's clock may be
// behind, and a watch that resumed there would skip changes. So that cursor is tied to its key.
package cursor

import (
	"encoding/base32"
	"encoding/binary"
	"hash/crc32"
	"strings"
	"unicode/utf8"

	"github.com/michord/michord"
)

const (
	version = "1"
	// These are the offsets of the fields after the position, and the size of them all.
	scopeAt, checksumAt, size = 8, 12, 16
	// wholeRing is the scope of a prefix's cursor. The hash of a key never has this value.
	wholeRing = 0
)

var encoding = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

func scope(key string, prefix bool) uint32 {
	if prefix {
		return wholeRing
	}
	return max(crc32.ChecksumIEEE([]byte(key)), wholeRing+1)
}

// Format returns the cursor of a watch that has reached a position.
func Format(key string, prefix bool, position int64) string {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, size), uint64(position))
	b = binary.BigEndian.AppendUint32(b, scope(key, prefix))
	return version + encoding.EncodeToString(binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b)))
}

// Start checks the arguments of a watch, and returns the position after which it starts. That
// is zero if it starts at the present. Its errors are of kind ErrInvalid.
func Start(key string, opts michord.WatchOptions) (position int64, err error) {
	switch {
	case !opts.Prefix:
		err = michord.CheckKey(key)
	case len(key) > michord.MaxKeyBytes:
		err = michord.ErrInvalid.Errorf("the prefix is %d bytes long: the limit is %d", len(key), michord.MaxKeyBytes)
	case !utf8.ValidString(key):
		err = michord.ErrInvalid.Errorf("the prefix %.40q is not valid UTF-8", key)
	}
	if err != nil || opts.Since == "" {
		return 0, err
	}
	text, known := strings.CutPrefix(opts.Since, version)
	b, err := encoding.DecodeString(text)
	if !known || err != nil || len(b) != size || int64(binary.BigEndian.Uint64(b)) <= 0 ||
		binary.BigEndian.Uint32(b[checksumAt:]) != crc32.ChecksumIEEE(b[:checksumAt]) {
		return 0, michord.ErrInvalid.Errorf("%.40q is not a cursor that this release can read: give the whole cursor of an event, or none to start at the present", opts.Since)
	}
	if s := binary.BigEndian.Uint32(b[scopeAt:]); s != wholeRing && s != scope(key, opts.Prefix) {
		return 0, michord.ErrInvalid.Errorf("the cursor %s is from a watch of a single key, and can resume only a watch of that key", opts.Since)
	}
	return int64(binary.BigEndian.Uint64(b)), nil
}
