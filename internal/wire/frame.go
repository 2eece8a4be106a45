package wire

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/michord/michord"
)

// MaxFrame bounds one call, reply, notice or message in a stream.
const MaxFrame = 8 << 20

type frameKind byte

const (
	frameCall frameKind = iota + 1
	frameReply
	frameFailure
	frameNotice
	frameOpen // the first message of a stream
	framePing
	framePong
)

// RingID names a ring, so that two rings with one secret never mix. A node
// that has not joined has the zero RingID.
type RingID [8]byte

// frame is laid out as: kind (1 byte), ring (8), call (8), patience in
// milliseconds (4), the length of the method's name (1), the name, and CBOR.
type frame struct {
	kind     frameKind
	ring     RingID
	call     uint64        // pairs a reply with its call
	patience time.Duration // how long the caller will wait; zero for no limit
	method   string
	payload  []byte
}

const frameHeader = 1 + 8 + 8 + 4 + 1

func (f frame) encode() []byte {
	b := make([]byte, 0, frameHeader+len(f.method)+len(f.payload))
	b = append(b, byte(f.kind))
	b = append(b, f.ring[:]...)
	b = binary.BigEndian.AppendUint64(b, f.call)
	b = binary.BigEndian.AppendUint32(b, uint32(min(f.patience.Milliseconds(), 1<<32-1)))
	b = append(b, byte(len(f.method)))
	b = append(b, f.method...)
	return append(b, f.payload...)
}

func decodeFrame(b []byte) (frame, error) {
	if len(b) < frameHeader || len(b) < frameHeader+int(b[frameHeader-1]) {
		return frame{}, errors.New("the frame is cut short")
	}
	end := frameHeader + int(b[frameHeader-1])
	return frame{
		kind:     frameKind(b[0]),
		ring:     RingID(b[1:9]),
		call:     binary.BigEndian.Uint64(b[9:]),
		patience: time.Duration(binary.BigEndian.Uint32(b[17:])) * time.Millisecond,
		method:   string(b[frameHeader:end]),
		payload:  b[end:],
	}, nil
}

// ErrUnsent marks a call that certainly never reached its handler. After any
// other failure to get a reply, the handler may have run.
var ErrUnsent = errors.New("not delivered")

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
}

// failureOf describes a handler's error. Whatever the handler itself failed to
// deliver, this call was delivered.
func failureOf(err error) failure {
	return failure{Kind: michord.KindOf(err), Message: err.Error()}
}

func (f failure) err() error {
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
