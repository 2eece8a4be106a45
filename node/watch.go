package node

import (
	"cmp"
	"context"
	"iter"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/cursor"
	"github.com/michord/michord/pointers"
)

var _ michord.Watcher = (*Node)(nil)

var eventTypes = map[pointers.WatchEventKind]michord.EventType{
	pointers.WatchProgress: michord.EventProgress,
	pointers.WatchPut:      michord.EventPut,
	pointers.WatchDelete:   michord.EventDelete,
	pointers.WatchReset:    michord.EventReset,
}

// Watch implements [michord.Watcher]. It needs feature level 2. A node runs up to 1,024 watches.
//
// A watch of a key involves only that key's arc. A watch of a prefix involves every arc, since
// keys are spread by their hashes, and so costs more the larger the ring is.
func (n *Node) Watch(ctx context.Context, key string, opts michord.WatchOptions) iter.Seq2[michord.Event, error] {
	return func(yield func(michord.Event, error) bool) {
		since, err := cursor.Start(key, opts)
		if err = cmp.Or(err, n.checkRunning()); err != nil {
			yield(michord.Event{}, err)
			return
		}
		for e, err := range n.pointers.Router().Watch(ctx, key, opts.Prefix, since) {
			if err != nil {
				yield(michord.Event{}, err)
				return
			}
			if !yield(michord.Event{Type: eventTypes[e.Kind], Key: e.Key, Generation: e.Generation, Cursor: cursor.Format(key, opts.Prefix, e.Position)}, nil) {
				return
			}
		}
	}
}
