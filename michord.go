package michord

import (
	"context"
	"io"
	"time"
	"unicode/utf8"
)

// Store reads and writes objects. Each operation on one key is linearizable, unless its
// options allow a stale read. Implementations are safe for concurrent use.
type Store interface {
	// Put stores body, read to its end, under key. It returns once the copies
	// are durable and the pointer is committed. Any error but ErrUncertain
	// means that the key is unchanged.
	Put(ctx context.Context, key string, body io.Reader, opts PutOptions) (Published, error)

	// Get opens key's object. ctx governs the reading of its body too.
	Get(ctx context.Context, key string, opts GetOptions) (*Object, error)

	// Stat returns key's pointer without touching its holders.
	Stat(ctx context.Context, key string, opts StatOptions) (Pointer, error)

	// Delete removes key. An absent key is ErrNotFound, or ErrCondition where
	// a generation was required.
	Delete(ctx context.Context, key string, opts DeleteOptions) error

	// List returns one page of pointers, ordered by the bytes of their keys.
	// It sees every write acknowledged before it began, but it is not a
	// snapshot across keys.
	List(ctx context.Context, opts ListOptions) (Page, error)
}

// Limits on a request. One that exceeds a limit is refused with ErrInvalid.
const (
	MaxKeyBytes         = 1024
	MaxContentTypeBytes = 255
	MaxCopies           = 32
	MaxListLimit        = 1000
	MaxTTL              = 100 * 365 * 24 * time.Hour
)

// DefaultCopies is the number of holders for a put that does not set Copies.
const DefaultCopies = 3

// CheckKey returns ErrInvalid unless key is 1 to MaxKeyBytes bytes of UTF-8. Keys are never
// normalized as paths: "a//b" and "../x" are ordinary keys.
func CheckKey(key string) error {
	switch {
	case key == "":
		return ErrInvalid.Errorf("the key is empty: use 1 to %d bytes of UTF-8", MaxKeyBytes)
	case len(key) > MaxKeyBytes:
		return ErrInvalid.Errorf("the key is %d bytes long: the limit is %d", len(key), MaxKeyBytes)
	case !utf8.ValidString(key):
		return ErrInvalid.Errorf("the key %q is not valid UTF-8", key)
	}
	return nil
}

// Generation numbers the versions of a key. It only increases, even across a delete, though
// not always by one. Moving a body's copies does not change it. No version has generation
// zero.
type Generation uint64

// PutOptions holds the options of a put. The zero value stores three copies by PreferAuto,
// with no expiry, and replaces whatever the key held.
type PutOptions struct {
	// Prefer says how to choose the holders.
	Prefer Preference
	// Where, such as "zone=eu,disk=ssd", is a hard limit on the nodes that
	// ever store the body. "zone" and "name" match a node's zone and name,
	// and any other word one of its tags. "zone=eu|us" allows either value, and
	// "zone!=asia" any other, or none. The Where of every matching [Rule] holds too.
	Where string
	// Copies is the number of holders. If fewer nodes are eligible, the put stores as many copies
	// as it can, and the rest are added when nodes appear.
	Copies int
	// TTL, if positive, is how long the object lives from its commit.
	TTL         time.Duration
	ContentType string
	// Size, if positive, is the body's exact length. It lets the put rule out holders that lack
	// the space before it sends anything. A body of another length is refused.
	Size int64

	// IfGeneration, if not zero, is the generation that the key must have.
	IfGeneration Generation
	// IfAbsent requires that the key has no object.
	IfAbsent bool
}

// GetOptions holds the options of a get.
type GetOptions struct {
	// Stale allows an outdated pointer, which an arc can return even without a quorum.
	Stale bool
	// Offset is the first byte to read. A negative offset counts back from the end, but no further
	// than the start. A positive one that is not inside the body fails with ErrRange.
	Offset int64
	// Length, if positive, is the most bytes to read.
	Length int64
}

// StatOptions holds the options of a stat.
type StatOptions struct {
	// Stale is as in GetOptions.
	Stale bool
}

// DeleteOptions holds the options of a delete.
type DeleteOptions struct {
	// IfGeneration, if not zero, is the generation that the key must have.
	IfGeneration Generation
}

// ListOptions selects a page of keys.
type ListOptions struct {
	// Prefix limits the listing to the keys that begin with it.
	Prefix string
	// After excludes every key up to and including itself.
	After string
	// Limit is the most pointers in the page. Zero means MaxListLimit.
	Limit int
}

// Pointer describes one version of an object.
type Pointer struct {
	Key         string     `json:"key"`
	Generation  Generation `json:"generation"`
	Size        int64      `json:"size"`
	SHA256      string     `json:"sha256"` // of the body, in hex
	ContentType string     `json:"content_type"`
	// Successor names the node that follows the key's hash on the ring.
	Successor string `json:"successor"`
	// Inline means that the body is in the pointer, and has no holders.
	Inline  bool     `json:"inline"`
	Holders []string `json:"holders"`
	// Copies is the number of holders that the put asked for. Holders may have fewer.
	Copies  int        `json:"copies"`
	Prefer  Preference `json:"prefer"`
	Where   string     `json:"where"`
	Expires *time.Time `json:"expires"`
	// Ref names this version and its holders, so that it can be read without
	// the pointer for as long as its body is kept.
	Ref string `json:"ref"`
	// Warning is a message for people. It says why repair cannot follow Prefer with the nodes that
	// are alive, and what it does instead. It is set only by a stat, or in an Explanation.
	Warning string `json:"warning,omitempty"`
}

// Published is the result of a put.
type Published struct {
	Pointer
	// Created means that the key had no object before.
	Created bool `json:"created"`
	// Reasons has a message for each of Holders, which says why it was chosen.
	Reasons []string `json:"reasons"`
	// DroppedWhere is the Where of the version that was replaced, if the new version may be stored
	// on a node which that did not allow. A [Rule] keeps a Where across overwrites.
	DroppedWhere string `json:"dropped_where,omitempty"`
}

// Object is an open version of an object. The caller closes Body.
type Object struct {
	Generation  Generation
	Size        int64  // of the whole body
	SHA256      string // of the whole body, in hex
	ContentType string
	// Offset and Length are the part of the body that Body yields.
	Offset, Length int64
	// Body returns io.EOF only after it has yielded all of that part, and verified it.
	Body io.ReadCloser
}

// Page is part of a listing.
type Page struct {
	Objects []Pointer `json:"objects"`
	// Next is the After of the following page, or empty on the last one.
	Next string `json:"next"`
}
