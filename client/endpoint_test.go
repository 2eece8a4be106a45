package client

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/node"
)

// putRecorder is a node that notes when it takes a put, and may refuse them all.
type putRecorder struct {
	*node.Node
	last    *atomic.Pointer[string]
	refused *atomic.Int64 // or nil
}

func (s putRecorder) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	if s.refused != nil {
		s.refused.Add(1)
		return michord.Published{}, michord.ErrUnavailable.Errorf("not now")
	}
	s.last.Store(new(s.Name()))
	return s.Node.Put(ctx, key, body, opts)
}

func TestADirectClientGoesToEachKeysSuccessor(t *testing.T) {
	nodes := testring.Start(t, 3)
	for _, refusing := range []bool{false, true} {
		var urls []string
		last, refused := new(atomic.Pointer[string]), new(atomic.Int64)
		for i, n := range nodes {
			s := putRecorder{Node: n, last: last}
			if refusing && i == 1 {
				s.refused = refused
			}
			urls = append(urls, testring.Serve(t, s, gateway.Config{}).URL())
		}
		c := open(t, Config{Nodes: urls, Direct: true})
		for i := range 30 {
			// A body that cannot seek moves on too, since it is small.
			p, err := c.Put(t.Context(), fmt.Sprint("k", i), io.MultiReader(strings.NewReader("v")), michord.PutOptions{Size: 1})
			if err != nil {
				t.Fatal(err)
			}
			// The first few find out where each node is.
			if took := *last.Load(); i >= len(nodes) && took != p.Successor && (!refusing || p.Successor != nodes[1].Name()) {
				t.Errorf("%s took %s, whose successor is %s", took, p.Key, p.Successor)
			}
		}
		if refusing && (refused.Load() < 1 || refused.Load() > 5) {
			t.Errorf("the node that refuses was asked %d times", refused.Load())
		}
	}
}
