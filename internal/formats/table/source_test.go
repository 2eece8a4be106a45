package table

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/michord/michord"
)

func TestBlame(t *testing.T) {
	valid := NewSource(strings.NewReader("PK\x03\x04"))
	if _, err := readAll(valid); !errors.Is(valid.Classify(err), michord.ErrInvalid) || valid.Classify(nil) != nil {
		t.Errorf("a wrong file gave %v", valid.Classify(err))
	}
	packed := gzipped("a,1\nb,2\n")
	broken := NewSource(io.MultiReader(strings.NewReader(packed[:len(packed)-4]), iotest.ErrReader(io.ErrUnexpectedEOF)))
	_, err := readAll(broken)
	if err = broken.Classify(err); !errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, michord.ErrInvalid) {
		t.Errorf("a broken connection gave %v", err)
	}
}
