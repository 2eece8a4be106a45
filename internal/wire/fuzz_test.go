package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
)

func FuzzFrame(f *testing.F) {
	whole := frame{kind: frameCall, ring: RingID{1}, call: 7, timeout: time.Second, method: "echo", payload: []byte{0xa0}}.encode()
	for size := range len(whole) + 1 {
		f.Add(whole[:size])
	}
	f.Add(frame{kind: frameFailure, payload: codec.Encode(failure{Kind: michord.ErrNoRoom, Message: "%s"})}.encode())
	f.Add(frame{kind: frameFailure}.encode())
	f.Add(bytes.Repeat([]byte{0xff}, 300))
	f.Fuzz(func(t *testing.T, b []byte) {
		decoded, err := decodeFrame(b)
		if err != nil {
			return
		}
		if again := decoded.encode(); !bytes.Equal(again, b) {
			t.Errorf("%x encodes again as %x", b, again)
		}
		if _, err := decoded.result(); (err != nil) != (decoded.kind == frameFailure) {
			t.Errorf("a frame of kind %d gave the error %v", decoded.kind, err)
		}
	})
}

// recording is a pipe that yields these bytes.
type recording struct {
	Pipe
	in io.Reader
}

func (r recording) Read(b []byte) (int, error) { return r.in.Read(b) }
func (recording) Abort()                       {}

func withLength(flags uint32, b []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, flags|uint32(len(b))), b...)
}

func addBlocks(f *testing.F) {
	f.Add([]byte{})
	f.Add([]byte{0, 0})
	f.Add([]byte{0, 0, 0, 9, 1})
	f.Add(append(withLength(0, []byte("one")), withLength(0, nil)...))
	f.Add(withLength(failureBit, nil))
	f.Add(withLength(failureBit, codec.Encode(failure{Message: "no", Unsent: true})))
	f.Add(withLength(0, make([]byte, 100)))
	f.Add(binary.BigEndian.AppendUint32(nil, MaxFrame+1))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff})
}

// checkBlocks requires that next yields exactly the whole blocks that b starts with.
func checkBlocks(t *testing.T, b []byte, next func() ([]byte, error)) (last error) {
	for {
		block, err := next()
		whole := len(b) >= 4 && int64(binary.BigEndian.Uint32(b)) <= int64(min(len(b)-4, MaxFrame))
		if whole != (err == nil) || whole && !bytes.HasPrefix(b, withLength(0, block)) {
			t.Fatalf("from %.40x: got %.40x, %v", b, block, err)
		}
		if err != nil {
			return err
		}
		b = b[4+len(block):]
	}
}

func FuzzStreamBlocks(f *testing.F) {
	addBlocks(f)
	f.Fuzz(func(t *testing.T, b []byte) {
		s, buf := newStream(t.Context(), recording{in: bytes.NewReader(b)}, func() {}), make([]byte, 16)
		defer s.Close()
		if err := checkBlocks(t, b, func() ([]byte, error) { return s.ReadBlock(buf) }); errors.Is(err, io.EOF) {
			t.Errorf("%v looks like a clean end", err)
		}
	})
}

func FuzzLinkFrames(f *testing.F) {
	addBlocks(f)
	f.Fuzz(func(t *testing.T, b []byte) {
		in := bytes.NewReader(b)
		_ = checkBlocks(t, b, func() ([]byte, error) { return readFrame(in) })
	})
}

func TestDecodersRefuseAnOversizeLength(t *testing.T) {
	b := withLength(0, make([]byte, MaxFrame+1))
	if _, err := readFrame(bytes.NewReader(b)); err == nil {
		t.Error("the frame was read")
	}
	if _, err := newStream(t.Context(), recording{in: bytes.NewReader(b)}, func() {}).ReadBlock(nil); err == nil {
		t.Error("the block was read")
	}
}
