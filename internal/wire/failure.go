package wire

import (
	"errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
)

// ErrUnsent marks a call that certainly never reached its handler. After any other failure to
// get a reply, the handler may have run.
var ErrUnsent = errors.New("not delivered")

// ErrBusy marks a failure that is due to load alone. The peer is up, and the same request may
// succeed later. An error from a handler keeps this mark on its way to the caller.
var ErrBusy = errors.New("busy")

type busyError struct{ error }

func (e busyError) Is(target error) bool { return target == ErrBusy }
func (e busyError) Unwrap() error        { return e.error }

// ErrOtherRing marks a refusal by a peer that belongs to another ring.
var ErrOtherRing = errors.New("it belongs to another ring")

type unsentError struct{ error }

func (e unsentError) Is(target error) bool { return target == ErrUnsent }
func (e unsentError) Unwrap() error        { return e.error }

// failure is an error as it is sent to another node.
type failure struct {
	Kind      michord.Kind `cbor:"1,keyasint,omitempty"`
	Message   string       `cbor:"2,keyasint"`
	Unsent    bool         `cbor:"3,keyasint,omitempty"`
	OtherRing bool         `cbor:"4,keyasint,omitempty"`
	Busy      bool         `cbor:"5,keyasint,omitempty"`
}

// failureOf converts a handler's error. It never sets Unsent: the handler may have failed to
// deliver a call of its own, but this call did reach it.
func failureOf(err error) failure {
	text := err.Error()
	return failure{Kind: michord.KindOf(err), Message: text[:min(len(text), maxMessage)], Busy: errors.Is(err, ErrBusy)}
}

// err converts a failure back into an error that has the same kind and marks.
func (f failure) err() error {
	// A node of protocol level 1 does not set Busy, so its refusal is known by its text.
	if f.Busy || f.Unsent && f.Message == tooBusy.Message {
		return busyError{f.cause()}
	}
	return f.cause()
}

func (f failure) cause() error {
	switch {
	case f.OtherRing:
		return unsentError{ErrOtherRing}
	case f.Unsent:
		return unsentError{errors.New(f.Message)}
	case f.Kind != "":
		return f.Kind.Errorf("%s", f.Message)
	}
	return errors.New(f.Message)
}

// refusal returns the failure for a request that is not passed to its handler.
func refusal(why string) *failure { return &failure{Message: why, Unsent: true} }

// decodeFailure returns the error that an encoded failure holds, or else the error from
// decoding it. It never returns nil.
func decodeFailure(b []byte) error {
	f, err := codec.Decode[failure](b)
	if err != nil {
		return err
	}
	return f.err()
}
