package michord

import (
	"errors"
	"fmt"
)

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

// Error returns the kind's code, such as "not_found".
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
