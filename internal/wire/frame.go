package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

type frameKind byte

const (
	frameCall frameKind = iota + 1
	frameReply
	frameFailure
	frameNotice
	frameOpen // This is the first block of a transfer.
	framePing
	framePong
	frameCancel // The caller of a bulk call no longer waits for its reply.
)

// RingID identifies a ring, so that two rings that share a secret never mix. A node that has
// not joined a ring has the zero RingID.
type RingID [8]byte

// frame is one message on a link. Its encoding is the kind (1 byte), the ring (8), the call's
// number (8), the timeout in milliseconds (4), the length of the method's name (1), that name,
// and the payload in CBOR.
type frame struct {
	kind frameKind
	ring RingID
	// call is the number that pairs a reply with its call.
	call uint64
	// timeout is how long the caller will wait, or zero if it has no deadline.
	timeout time.Duration
	method  string
	payload []byte
}

const frameHeader = 1 + 8 + 8 + 4 + 1

func (f frame) encode() []byte {
	b := make([]byte, 0, frameHeader+len(f.method)+len(f.payload))
	b = append(b, byte(f.kind))
	b = append(b, f.ring[:]...)
	b = binary.BigEndian.AppendUint64(b, f.call)
	b = binary.BigEndian.AppendUint32(b, uint32(min(f.timeout.Milliseconds(), 1<<32-1)))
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
		kind:    frameKind(b[0]),
		ring:    RingID(b[1:9]),
		call:    binary.BigEndian.Uint64(b[9:]),
		timeout: time.Duration(binary.BigEndian.Uint32(b[17:])) * time.Millisecond,
		method:  string(b[frameHeader:end]),
		payload: b[end:],
	}, nil
}

func checkSize(size int) error {
	if size > MaxFrame {
		return fmt.Errorf("a message of %d bytes is past the limit of %d", size, MaxFrame)
	}
	return nil
}

// result returns the payload of a reply, or the error of a failure.
func (f frame) result() ([]byte, error) {
	if f.kind == frameFailure {
		return nil, decodeFailure(f.payload)
	}
	return f.payload, nil
}
