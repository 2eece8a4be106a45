// Package michord is the vocabulary of a Chord ring that separates finding an
// object from placing it.
//
// A key names a small, mutable pointer, kept at the key's successor. The
// pointer names an immutable body, kept on the holders that the publisher's
// preference chose. Package node implements [Store] inside a program, and
// package client implements it over HTTP.
package michord

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"
)

// Store reads and writes objects. Each operation on one key is linearizable,
// unless it asks to be stale. Implementations are safe for concurrent use.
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

// Limits on a request. Past one, the request is refused with ErrInvalid.
const (
	MaxKeyBytes         = 1024
	MaxContentTypeBytes = 255
	MaxCopies           = 32
	MaxListLimit        = 1000
	MaxTTL              = 100 * 365 * 24 * time.Hour
)

// DefaultCopies is the number of holders where a put names none.
const DefaultCopies = 3

// CheckKey returns ErrInvalid unless key is 1 to MaxKeyBytes bytes of UTF-8.
// Keys are never cleaned: "a//b" and "../x" are ordinary keys.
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

// Generation numbers the versions of a key. It only rises, even across a
// delete, though not in steps of one. Moving copies does not change it. No
// version has generation zero.
type Generation uint64

// Preference says where a body's copies should go. Besides the constants:
//
//	near:LAT,LON     the nodes closest to that place
//	min:NAME         the nodes with the lowest value of an operator's metric
//	max:NAME         the nodes with the highest
//	func:NAME        the best by a Scorer given to the node that takes the put
//	load=2,uptime=1  a weighted blend
type Preference string

// The preferences that take no argument.
const (
	// PreferAuto keeps a body of up to 4 KiB in the pointer itself, unless the
	// put has a Where. Otherwise it is PreferReaders among the nodes that are
	// not overloaded. The empty preference means the same.
	PreferAuto Preference = "auto"
	// PreferLoad picks the nodes that served least, for their bandwidth.
	PreferLoad Preference = "load"
	// PreferActivity picks the nodes with the lowest average RTT to their
	// readers, and one time in five a random one.
	PreferActivity Preference = "activity"
	// PreferReaders picks the set that makes the nearest copy nearest to those
	// who read, and moves the copies when the object's own readers are elsewhere.
	PreferReaders Preference = "readers"
	// PreferNear picks the peers with the lowest RTT to the node that took
	// the put.
	PreferNear Preference = "near"
	// PreferSelf picks the node that took the put, then as PreferNear.
	PreferSelf Preference = "self"
	// PreferUptime picks the most available nodes.
	PreferUptime Preference = "uptime"
	// PreferSpace picks the nodes with most room.
	PreferSpace Preference = "space"
	// PreferSuccessor picks the key's successors, as plain Chord does.
	PreferSuccessor Preference = "successor"
)

// Scorer is a program's own preference: the highest scores win. A candidate
// that scores NaN is chosen last. A Scorer must not modify the candidate's maps.
type Scorer func(Candidate) float64

// Candidate is a possible holder, as the publisher knows it.
type Candidate struct {
	Name     string
	Zone     string
	Tags     map[string]string
	Metrics  map[string]float64 // the operator's own numbers
	Location *Location          // nil where the operator gave none

	RTT       time.Duration // from the publisher
	ReaderRTT time.Duration // the moving average of the RTT to its readers
	Load      float64       // the share of its bandwidth that it lately served
	Uptime    float64       // the share of recent time that it was up
	Free      int64         // bytes that it can still take
}

// Location is a place on Earth, in degrees.
type Location struct {
	Lat float64 `json:"lat"`
	Lon float64 `json:"lon"`
}

// PutOptions qualifies a put. The zero value stores three copies by
// PreferAuto, for good, whatever the key held before.
type PutOptions struct {
	Prefer Preference
	// Where, such as "zone=eu,disk=ssd", is a hard limit on the nodes that
	// ever store the body. "zone" and "name" match a node's zone and name,
	// and any other word one of its tags.
	Where string
	// Copies is the number of holders. Where fewer nodes are eligible, the put
	// stores what it can, and the rest are added when nodes appear.
	Copies int
	// TTL, if positive, is how long the object lives from its commit.
	TTL         time.Duration
	ContentType string
	// Size, if positive, is the body's exact length. It rules out holders
	// without room beforehand, and a body of another length is refused.
	Size int64

	// IfGeneration, if not zero, is the generation that the key must have.
	IfGeneration Generation
	// IfAbsent requires that the key has no object.
	IfAbsent bool
}

// GetOptions qualifies a get.
type GetOptions struct {
	// Stale allows an outdated pointer, which an arc can give without a majority.
	Stale bool
	// Offset is the first byte to read. A negative one counts from the end,
	// and stops at the start. A positive one that is not inside the body is
	// ErrRange.
	Offset int64
	// Length, if positive, is the most bytes to read.
	Length int64
}

// StatOptions qualifies a stat.
type StatOptions struct {
	// Stale is as in GetOptions.
	Stale bool
}

// DeleteOptions qualifies a delete.
type DeleteOptions struct {
	// IfGeneration, if not zero, is the generation that the key must have.
	IfGeneration Generation
}

// ListOptions selects a page of keys.
type ListOptions struct {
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
	// Copies is the number of holders asked for, which Holders may fall short of.
	Copies  int        `json:"copies"`
	Prefer  Preference `json:"prefer"`
	Where   string     `json:"where"`
	Expires *time.Time `json:"expires"`
	// Ref names this version and its holders, so that it can be read without
	// the pointer for as long as its body is kept.
	Ref string `json:"ref"`
	// Warning says, for people, why repair cannot follow Prefer with the nodes that
	// are alive, and what it does instead. Only a stat or an Explanation has one.
	Warning string `json:"warning,omitempty"`
}

// Published is the result of a put.
type Published struct {
	Pointer
	// Created means that the key had no object before.
	Created bool `json:"created"`
	// Reasons says, for people, why each of Holders was chosen.
	Reasons []string `json:"reasons"`
}

// Explanation shows how an object's preference ranks the nodes now. The metrics
// may have changed since its holders were chosen.
type Explanation struct {
	Pointer
	// RankedBy names the node from whose window the candidates come.
	RankedBy string `json:"ranked_by"`
	// Candidates has the holders too, and the best first. It is empty for an
	// inline object.
	Candidates []Ranked `json:"candidates"`
}

// Ranked is one node in an Explanation.
type Ranked struct {
	Name   string `json:"name"`
	Zone   string `json:"zone"`
	Holder bool   `json:"holder"`
	// Score is 1 for the best by the preference and 0 for the worst, in proportion
	// between. It is nil for a node that lacks what the preference ranks by.
	Score *float64 `json:"score"`
	// Reason says, for people, what the preference sees in the node.
	Reason string `json:"reason"`

	// RTTMillis is from RankedBy, or nil if that has never measured it.
	RTTMillis       *float64 `json:"rtt_ms"`
	ReaderRTTMillis float64  `json:"reader_rtt_ms"` // as in Candidate
	Load            float64  `json:"load"`
	Uptime          float64  `json:"uptime"`
	Objects         int64    `json:"objects"`
	Free            int64    `json:"free"`
}

// Object is an open version of an object. The caller closes Body.
type Object struct {
	Generation  Generation
	Size        int64  // of the whole body
	SHA256      string // of the whole body, in hex
	ContentType string
	// Offset and Length are the part of the body that Body yields.
	Offset, Length int64
	// Body ends in io.EOF only after all of that part, verified.
	Body io.ReadCloser
}

// Page is part of a listing.
type Page struct {
	Objects []Pointer `json:"objects"`
	// Next is the After of the following page, or empty on the last one.
	Next string `json:"next"`
}

// Status is the state of a whole ring, as one node found it.
type Status struct {
	// Healthy means that the ring is closed, no link is cut, no disk hangs, every arc has
	// its leader and its ideal members, and no object lacks a copy that it could have.
	Healthy bool `json:"healthy"`
	// Problems says, for people, why the ring is not healthy.
	Problems []string `json:"problems"`
	// Warnings says what the ring cannot put right with the nodes that it has.
	Warnings []string     `json:"warnings"`
	Arcs     int          `json:"arcs"`
	Nodes    []NodeStatus `json:"nodes"` // in ring order
	// Layout has the arcs of which some member answers, in ring order.
	Layout []Arc `json:"layout"`
	// Level is the ring's feature level. It rises by itself once every node runs a
	// version that supports a higher one.
	Level int `json:"level"`
}

// Arc is a stretch of the ring, whose members agree on the pointers in it.
type Arc struct {
	// It runs clockwise from just after Start up to End, both in hex. Where they
	// are equal it is the whole ring.
	Start string `json:"start"`
	End   string `json:"end"`
	// Members names the nodes that vote, and Leader one of them, or none.
	Members []string `json:"members"`
	Leader  string   `json:"leader"`
	// Problem says, for people, what it has yet to put right.
	Problem string `json:"problem"`
}

// NodeStatus is the state of one node. The figures of a node that is not
// alive are the last that were heard.
type NodeStatus struct {
	Name    string            `json:"name"`
	ID      string            `json:"id"` // its place on the ring, in hex
	Addr    string            `json:"addr"`
	Alive   bool              `json:"alive"`
	Zone    string            `json:"zone"`
	Tags    map[string]string `json:"tags"`
	Objects int64             `json:"objects"` // bodies that it holds
	Bytes   int64             `json:"bytes"`   // their total size
	Free    int64             `json:"free"`    // bytes that it can still take
	Load    float64           `json:"load"`    // as in Candidate
	Uptime  float64           `json:"uptime"`  // as in Candidate
	Reads   int64             `json:"reads"`   // of bodies, that it has served since it started

	// Leaving means that it is handing all that it keeps to others.
	Leaving bool `json:"leaving"`
	// SafeToStop means that every key would stay readable and writable if this
	// node, and no other, stopped now. Otherwise NeededFor says, for people, why not.
	// It is false too while that is not known, as just after another node has failed.
	SafeToStop bool   `json:"safe_to_stop"`
	NeededFor  string `json:"needed_for"`

	// Version is that of the node's build. It is empty where the node does not say.
	Version string `json:"version"`
}

// Window is the nodes through which one node sees the ring, and among which it
// chooses holders.
type Window struct {
	Node string `json:"node"`
	// Fingers has its successors too, all clockwise from Node.
	Fingers []Finger `json:"fingers"`
}

// Finger is a node as the owner of a Window last heard of it.
type Finger struct {
	Name  string `json:"name"`
	ID    string `json:"id"`
	Alive bool   `json:"alive"`
	Zone  string `json:"zone"`
	// Successor is its place among the owner's successors, from 1, or else 0.
	Successor int `json:"successor"`
	// Powers has each p for which it follows the owner's identifier plus 2^p. The
	// first successor does so for every p below its own too.
	Powers []int `json:"powers"`

	// RTTMillis is from the owner, or nil if that has never measured it.
	RTTMillis       *float64           `json:"rtt_ms"`
	ReaderRTTMillis float64            `json:"reader_rtt_ms"` // as in Candidate
	Load            float64            `json:"load"`
	Uptime          float64            `json:"uptime"`
	Objects         int64              `json:"objects"`
	Free            int64              `json:"free"`
	Metrics         map[string]float64 `json:"metrics"` // the operator's own numbers
}

// Route is the way from one node to a key's successor. The key need not exist.
type Route struct {
	Key string `json:"key"`
	ID  string `json:"id"` // its place on the ring, in hex
	// Path names the nodes of a lookup by fingers, as Chord makes it: first the one
	// that was asked, and last the successor.
	Path []string `json:"path"`
	// Direct means that the first knows the whole ring, so that its requests skip
	// the rest of Path and go straight to the successor.
	Direct bool `json:"direct"`
}

// Drain is what a node that is leaving has yet to hand over.
type Drain struct {
	Arcs    int   `json:"arcs"`    // of which it is still a member
	Objects int64 `json:"objects"` // bodies that pointers still name it for
	Bytes   int64 `json:"bytes"`
	// Stuck says, for people, why it has made no progress lately.
	Stuck []string `json:"stuck"`
	// Left means that it is done, and no longer a member of the ring.
	Left bool `json:"left"`
}

// ForgetOptions qualifies a forget.
type ForgetOptions struct {
	// DryRun only says what would be lost.
	DryRun bool
	// Damaged gives up damaged pointers in place of nodes, of which none may then be
	// named. It applies only to arcs that have no sound member to be rebuilt from.
	Damaged bool
}

// Forgotten is the result of forgetting nodes.
type Forgotten struct {
	Nodes []string `json:"nodes"`
	// Losses says, for people, what may have been lost. It is empty where every
	// arc kept a majority, and every object a copy.
	Losses []string `json:"losses"`
}

// Kind classifies an error. It survives the trip between nodes and through
// the HTTP API, where it is the error's code. Test for one with errors.Is.
type Kind string

// The kinds of error.
const (
	ErrInvalid      Kind = "invalid"      // the request is malformed or past a limit
	ErrNoMatch      Kind = "no_match"     // no node satisfies the Where or has the metric
	ErrUnauthorized Kind = "unauthorized" // the token or the ring secret is wrong
	ErrNotFound     Kind = "not_found"    // the object certainly does not exist
	ErrCondition    Kind = "condition"    // IfGeneration or IfAbsent does not hold
	ErrTooLarge     Kind = "too_large"    // no node takes a body of that size
	ErrRange        Kind = "range"        // the offset is past the end of the body
	ErrNoRoom       Kind = "no_room"      // no node has room, or will keep it that long
	ErrUnavailable  Kind = "unavailable"  // certainly not done: try again
	ErrUncertain    Kind = "uncertain"    // the write may or may not take effect
)

func (k Kind) Error() string { return string(k) }

// Errorf returns an error of kind k, formatted as by fmt.Errorf. k replaces
// the kind of any error that it wraps.
func (k Kind) Errorf(format string, args ...any) error {
	return &kindError{kind: k, cause: fmt.Errorf(format, args...)}
}

// KindOf returns err's kind, or the empty Kind if it has none.
func KindOf(err error) Kind {
	var k Kind
	errors.As(err, &k)
	return k
}

type kindError struct {
	kind  Kind
	cause error
}

func (e *kindError) Error() string { return e.cause.Error() }

// Unwrap hides the cause from errors.As, so that an error has one kind only.
func (e *kindError) Unwrap() error { return e.kind }

func (e *kindError) Is(target error) bool {
	_, isKind := target.(Kind)
	return !isKind && errors.Is(e.cause, target)
}
