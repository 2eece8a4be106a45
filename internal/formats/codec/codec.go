// Package codec is the CBOR that michord uses on the wire and on disk, with
// the limits that every decoder shares.
//
// Structs number their fields (keyasint), and decoders skip numbers that they
// do not know, so a later version may add a field without a new format.
package codec

import (
	"errors"
	"fmt"
	"io"

	"github.com/fxamacker/cbor/v2"
)

const (
	maxDepth    = 16
	maxElements = 1 << 17
)

var decoder, strictDecoder = newDecoder(cbor.ExtraDecErrorNone), newDecoder(cbor.ExtraDecErrorUnknownField)

func newDecoder(refused cbor.ExtraDecErrorCond) cbor.DecMode {
	mode, err := cbor.DecOptions{
		MaxNestedLevels:   maxDepth,
		MaxArrayElements:  maxElements,
		MaxMapPairs:       maxElements,
		IndefLength:       cbor.IndefLengthForbidden,
		ExtraReturnErrors: refused,
		TagsMd:            cbor.TagsForbidden,
		// Accept invalid UTF-8, since an error message may quote any bytes that a user sent.
		UTF8: cbor.UTF8DecodeInvalid,
	}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
}

// Encode returns v as CBOR. It can fail only on a type that CBOR cannot express, which is a
// bug, so it panics.
func Encode[T any](v T) []byte {
	b, err := cbor.Marshal(v)
	if err != nil {
		panic(fmt.Sprintf("encode %T: %v", v, err))
	}
	return b
}

// Decode decodes one value. The result shares no memory with b.
func Decode[T any](b []byte) (T, error) { return decode[T](decoder, b) }

// DecodeKnown is like Decode, but skips nothing: a field that T lacks, at any depth, is an
// error.
func DecodeKnown[T any](b []byte) (T, error) { return decode[T](strictDecoder, b) }

func decode[T any](mode cbor.DecMode, b []byte) (T, error) {
	var v T
	if err := mode.Unmarshal(b, &v); err != nil {
		// A caller would mistake io.EOF for a clean end.
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return v, fmt.Errorf("decode %T: %w", v, err)
	}
	return v, nil
}
