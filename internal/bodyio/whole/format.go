package whole

import (
	"fmt"

	"github.com/michord/michord/internal/formats/codec"
)

// Decode decodes the body of the object key. That is a CBOR struct whose field 1 is its
// format, from 1 to newest. The format is read first, so that a newer one is reported as such,
// whatever else has changed in it.
func Decode[T any](key string, body []byte, newest int) (value T, err error) {
	head, err := codec.Decode[struct {
		Format int `cbor:"1,keyasint"`
	}](body)
	if err == nil && head.Format > newest {
		return value, fmt.Errorf("the object %q has format %d, and this michord reads only %d: upgrade it", key, head.Format, newest)
	}
	if err == nil && head.Format >= 1 {
		if value, err = codec.Decode[T](body); err == nil {
			return value, nil
		}
	}
	return value, UndecodableError(key)
}

// UndecodableError returns the error for an object that cannot be decoded.
func UndecodableError(key string) error {
	return fmt.Errorf("the object %q is not what michord keeps there: remove it", key)
}
