package rangeindex

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// LoadOptions holds the optional settings of [Index.Load].
type LoadOptions struct {
	// Progress, if not nil, is told how many of the items have been written.
	Progress func(done, total int64)
}

// Load adds any number of items, and writes each leaf about once. Of several items with the
// same key and ID, the last counts. It is safe to repeat, and to run alongside other writers.
//
// It reads all the items before it writes any, so an error among them leaves the index as it
// was. Items that do not fit in some tens of MiB are sorted through a file in [os.TempDir]. It
// keeps each item's Value, so the iterator must not reuse that memory.
func (x *Index) Load(ctx context.Context, items iter.Seq2[Item, error], opts LoadOptions) error {
	s := sorter{index: x, most: batchItems}
	defer s.close()
	for it, err := range items {
		if err == nil {
			err = x.Check(it)
		}
		if err == nil {
			err = s.add(ctx, x.entry(it))
		}
		if err != nil {
			return err
		}
	}
	return s.batches(func(batch []entry, done int64) error {
		edits := make([]*edit, len(batch))
		for i := range batch {
			edits[i] = x.addition(batch[i])
		}
		if err := x.apply(ctx, edits); err != nil {
			if done > int64(len(batch)) && errors.Is(err, michord.ErrUnavailable) {
				return errPartial(err)
			}
			return err
		}
		if opts.Progress != nil {
			opts.Progress(done, s.total)
		}
		return nil
	})
}

// Refresh keeps items alive in an index with a time to live. It loads them now, and again
// whenever half of that time has passed, iterating over items anew each time.
//
// It returns nil when ctx ends. While the store is unavailable it keeps retrying, until the
// items may have expired. It returns any other error at once.
func (x *Index) Refresh(ctx context.Context, items iter.Seq2[Item, error]) error {
	const triesInTTL = 16
	if x.spec.TTL == 0 {
		return michord.ErrInvalid.Errorf("the index %q has no time to live, so its items need no refresh", x.name)
	}
	for fresh := time.Now(); ; {
		began, pause := time.Now(), x.spec.TTL/triesInTTL
		switch err := x.Load(ctx, items, LoadOptions{}); {
		case ctx.Err() != nil:
			return nil
		case err == nil:
			fresh, pause = began, x.spec.TTL/2-time.Since(began)
		case !errors.Is(err, michord.ErrUnavailable) && !errors.Is(err, michord.ErrUncertain), time.Since(fresh) >= x.spec.TTL:
			return err
		}
		if !tasks.Sleep(ctx, pause) {
			return nil
		}
	}
}
