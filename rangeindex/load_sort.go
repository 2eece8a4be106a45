package rangeindex

import (
	"bufio"
	"container/heap"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/michord/michord/internal/bodyio/whole"
)

// The limits on a batch. A load holds one batch in memory at a time.
const (
	batchItems = 1 << 17
	batchBytes = 32 << 20
)

// sorter is an external merge sort of entries. It spills sorted runs to a temporary file.
type sorter struct {
	index *Index
	most  int // entries in a batch
	total int64

	held  []entry
	bytes int

	file *os.File
	// ends has the offset in the file at which each run ends.
	ends []int64
}

func (s *sorter) hold(e entry) (full bool) {
	s.held, s.bytes = append(s.held, e), s.bytes+e.size()
	return len(s.held) >= s.most || s.bytes >= batchBytes
}

// take removes the entries held in memory, and returns them sorted, with only the last version
// of each.
func (s *sorter) take() []entry {
	order := make([]int32, len(s.held))
	for i := range order {
		order[i] = int32(i)
	}
	slices.SortFunc(order, func(a, b int32) int {
		if c := compareEntries(&s.held[a], &s.held[b]); c != 0 {
			return c
		}
		return int(b - a)
	})
	run := make([]entry, 0, len(order))
	for _, i := range order {
		if len(run) == 0 || compareEntries(&run[len(run)-1], &s.held[i]) != 0 {
			run = append(run, s.held[i])
		}
	}
	s.held, s.bytes = s.held[:0], 0
	return run
}

func (s *sorter) add(ctx context.Context, e entry) error {
	if ctx.Err() != nil {
		return whole.ContextError(ctx)
	}
	if s.total++; !s.hold(e) {
		return nil
	}
	return errSorting(s.spill())
}

func errSorting(err error) error {
	if err != nil {
		return fmt.Errorf("sort the items in %s (TMPDIR names another place): %w", os.TempDir(), err)
	}
	return nil
}

// spill appends the entries held in memory to the file, as one sorted run.
func (s *sorter) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "michord-load-"); err != nil {
			return err
		}
		// Unlink the file now, where the system allows that, so that a killed load leaves nothing
		// behind.
		_ = os.Remove(s.file.Name())
	}
	w := bufio.NewWriter(s.file)
	encoder := cbor.NewEncoder(w)
	s.total -= int64(len(s.held))
	for _, e := range s.take() {
		if err := encoder.Encode(e.stored()); err != nil {
			return err
		}
		s.total++
	}
	if err := w.Flush(); err != nil {
		return err
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	s.ends = append(s.ends, end)
	return err
}

func (s *sorter) close() {
	if s.file != nil {
		// Nothing more is needed from the file, so errors do not matter.
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}

// batches yields the distinct entries in order, a batch at a time. done is how many of the
// total have been consumed, that batch included.
func (s *sorter) batches(yield func(batch []entry, done int64) error) error {
	if s.file == nil {
		return yield(s.take(), s.total)
	}
	if err := s.spill(); err != nil {
		return errSorting(err)
	}
	var runs runHeap
	for i, start := range append([]int64{0}, s.ends[:len(s.ends)-1]...) {
		r := &run{number: i, decoder: cbor.NewDecoder(bufio.NewReader(io.NewSectionReader(s.file, start, s.ends[i]-start)))}
		if err := runs.resume(s.index, r); err != nil {
			return err
		}
	}
	var last entry
	for done := int64(1); len(runs) > 0; done++ {
		r := heap.Pop(&runs).(*run)
		full := (done == 1 || compareEntries(&last, &r.head) != 0) && s.hold(r.head)
		last = r.head
		if err := runs.resume(s.index, r); err != nil {
			return err
		}
		if full || len(runs) == 0 {
			if err := yield(s.held, done); err != nil {
				return err
			}
			s.held, s.bytes = s.held[:0], 0
		}
	}
	return nil
}

// run is a cursor over one sorted run. Later runs have higher numbers.
type run struct {
	number  int
	decoder *cbor.Decoder
	head    entry
}

// runHeap merges runs. The run on top has the least entry, in its latest version.
type runHeap []*run

// resume reads r's next entry, and puts r on the heap unless it has ended.
func (h *runHeap) resume(x *Index, r *run) error {
	var stored storedItem
	err := r.decoder.Decode(&stored)
	if errors.Is(err, io.EOF) {
		return nil
	}
	if err == nil {
		r.head, err = x.restore(stored)
		heap.Push(h, r)
	}
	return errSorting(err)
}

func (h runHeap) Len() int      { return len(h) }
func (h runHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *runHeap) Push(r any)   { *h = append(*h, r.(*run)) }

func (h runHeap) Less(i, j int) bool {
	c := compareEntries(&h[i].head, &h[j].head)
	return c < 0 || c == 0 && h[i].number > h[j].number
}

func (h *runHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
