package rangeindex

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/formats/codec"
)

// An index is a manifest under manifestPrefix+NAME, and nodes under
// nodePrefix+NAME/EPOCH/.
const (
	manifestPrefix = "_index/"
	nodePrefix     = "_index.nodes/"
	format         = 1
	epochChars     = 10
)

// manifest is the stored form of a Spec.
type manifest struct {
	Format int `cbor:"1,keyasint"`
	// Epoch is random, and is part of every node's key. So a late write to a dropped index cannot
	// land in a new index of the same name.
	Epoch string `cbor:"2,keyasint"`
	// Dropping means that a drop has begun, and the index can no longer be opened.
	Dropping bool `cbor:"3,keyasint,omitempty"`

	Key       KeyType            `cbor:"4,keyasint"`
	Kind      Kind               `cbor:"5,keyasint"`
	Bits      int                `cbor:"6,keyasint,omitempty"`
	Block     int                `cbor:"7,keyasint,omitempty"`
	Curve     Curve              `cbor:"8,keyasint,omitempty"`
	Warp      [][]byte           `cbor:"9,keyasint,omitempty"`
	Staggered bool               `cbor:"10,keyasint,omitempty"`
	Fanout    int                `cbor:"11,keyasint,omitempty"`
	Level     int                `cbor:"12,keyasint,omitempty"`
	TTL       time.Duration      `cbor:"13,keyasint,omitempty"`
	Prefer    michord.Preference `cbor:"14,keyasint,omitempty"`
	Where     string             `cbor:"15,keyasint,omitempty"`
	Copies    int                `cbor:"16,keyasint,omitempty"`
}

func newManifest(s Spec) manifest {
	m := manifest{
		Format: format, Epoch: rand.Text()[:epochChars],
		Key: s.Key, Kind: s.Kind, Bits: s.Bits, Block: s.Block, Curve: s.Curve, Staggered: s.Staggered,
		Fanout: s.Fanout, Level: s.Level, TTL: s.TTL, Prefer: s.Prefer, Where: s.Where, Copies: s.Copies,
	}
	for _, k := range s.Warp {
		m.Warp = append(m.Warp, k.pack())
	}
	return m
}

func (m manifest) spec() (Spec, error) {
	s := Spec{
		Key: m.Key, Kind: m.Kind, Bits: m.Bits, Block: m.Block, Curve: m.Curve, Staggered: m.Staggered,
		Fanout: m.Fanout, Level: m.Level, TTL: m.TTL, Prefer: m.Prefer, Where: m.Where, Copies: m.Copies,
	}
	for _, packed := range m.Warp {
		k, err := unpackKey(m.Key, packed)
		if err != nil {
			return s, err
		}
		s.Warp = append(s.Warp, k)
	}
	return s.withDefaults()
}

func (m manifest) prefix(name string) string { return nodePrefix + name + "/" + m.Epoch + "/" }

func checkName(name string) error {
	if name == "" || len(name) > MaxNameBytes || !utf8.ValidString(name) || strings.Contains(name, "/") || strings.ContainsFunc(name, unicode.IsControl) {
		return michord.ErrInvalid.Errorf("%.80q is not a name for an index: use 1 to %d bytes of text with no slash", name, MaxNameBytes)
	}
	return nil
}

func readManifest(ctx context.Context, store michord.Store, name string) (manifest, michord.Generation, error) {
	if err := checkName(name); err != nil {
		return manifest{}, 0, err
	}
	body, generation, err := whole.Get(ctx, store, manifestPrefix+name, maxObjectBytes)
	if errors.Is(err, michord.ErrNotFound) {
		return manifest{}, 0, michord.ErrNotFound.Errorf("there is no index %q", name)
	} else if err != nil {
		return manifest{}, 0, fmt.Errorf("open index %q: %w", name, err)
	}
	switch m, err := codec.Decode[manifest](body); {
	case err != nil || m.Format < 1:
		return m, 0, michord.ErrInvalid.Errorf("the object %q does not describe an index: remove it, or use another name", manifestPrefix+name)
	case m.Format > format:
		return m, 0, michord.ErrInvalid.Errorf("the index %q has format %d, and this michord reads only %d: upgrade it", name, m.Format, format)
	default:
		return m, generation, nil
	}
}
