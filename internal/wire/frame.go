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
	frameOpen // the first message of a stream
	framePing
	framePong
	frameCancel // the caller of a bulk call no longer waits for its reply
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

func checkSize(size int) error {
	if size > MaxFrame {
		return fmt.Errorf("a message of %d bytes is past the limit of %d", size, MaxFrame)
	}
	return nil
}

// result is what a reply or a failure says.
func (f frame) result() ([]byte, error) {
	if f.kind == frameFailure {
		return nil, decodeFailure(f.payload)
	}
	return f.payload, nil
}
