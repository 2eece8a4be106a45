package wire

import (
	"errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
)

// ErrUnsent marks a call that certainly never reached its handler. After any
// other failure to get a reply, the handler may have run.
var ErrUnsent = errors.New("not delivered")

// ErrBusy marks a failure that comes of load alone: the peer is up, and the same
// request may succeed later. A handler's error keeps the mark.
var ErrBusy = errors.New("busy")

type busyError struct{ error }

func (e busyError) Is(target error) bool { return target == ErrBusy }
func (e busyError) Unwrap() error        { return e.error }

// ErrOtherRing marks a peer that belongs to another ring.
var ErrOtherRing = errors.New("it belongs to another ring")

type unsentError struct{ error }

func (e unsentError) Is(target error) bool { return target == ErrUnsent }
func (e unsentError) Unwrap() error        { return e.error }

// failure is an error in transit.
type failure struct {
	Kind      michord.Kind `cbor:"1,keyasint,omitempty"`
	Message   string       `cbor:"2,keyasint"`
	Unsent    bool         `cbor:"3,keyasint,omitempty"`
	OtherRing bool         `cbor:"4,keyasint,omitempty"`
	Busy      bool         `cbor:"5,keyasint,omitempty"`
}

// failureOf describes a handler's error. Whatever the handler itself failed to
// deliver, this call was delivered.
func failureOf(err error) failure {
	text := err.Error()
	return failure{Kind: michord.KindOf(err), Message: text[:min(len(text), maxMessage)], Busy: errors.Is(err, ErrBusy)}
}

func (f failure) err() error {
	// A node of level 1 marks its refusal only by the text.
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

// refusal describes a request that is not given to its handler.
func refusal(why string) *failure { return &failure{Message: why, Unsent: true} }

// decodeFailure never returns nil.
func decodeFailure(b []byte) error {
	f, err := codec.Decode[failure](b)
	if err != nil {
		return err
	}
	return f.err()
}
