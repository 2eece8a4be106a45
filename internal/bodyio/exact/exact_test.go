package exact

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

func TestOnlyACompleteSourceYieldsItsLastByte(t *testing.T) {
	broken := errors.New("broken")
	shapes := []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader}
	rapid.Check(t, func(t *rapid.T) {
		body := rapid.SliceOfN(rapid.Byte(), 0, 20).Draw(t, "body")
		size := max(0, len(body)+rapid.IntRange(-2, 2).Draw(t, "excess"))
		end := rapid.SampledFrom([]error{io.EOF, broken, io.ErrUnexpectedEOF}).Draw(t, "end")
		shape := rapid.SampledFrom(shapes).Draw(t, "shape")

		got, err := io.ReadAll(NewReader(shape(io.MultiReader(bytes.NewReader(body), iotest.ErrReader(end))), int64(size)))
		var length *LengthError
		switch sound := size == len(body) && errors.Is(end, io.EOF); {
		case sound && (err != nil || !bytes.Equal(got, body)):
			t.Fatalf("a sound source gave %v, %v", got, err)
		case !sound && size > 0 && len(got) >= size:
			t.Fatalf("an unsound source yielded all %d bytes", size)
		case !sound && !errors.Is(err, end) && !errors.As(err, &length):
			t.Fatalf("an unsound source ended in %v", err)
		}
	})
}
