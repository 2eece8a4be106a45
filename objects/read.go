package objects

import (
	"context"
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

// stallAfter is how long a reader waits for one chunk while another holder is left.
// It waits longer where the first chunk was slow too.
const stallAfter = 3 * time.Second

// Source is a holder to read from.
type Source struct {
	Peer wire.Peer `cbor:"1,keyasint"`
	Name string    `cbor:"2,keyasint"`
}

// ReadOptions is part of a body, and where to get it.
type ReadOptions struct {
	ID   ID
	Size int64
	// SHA256 is nil where only the holders know it.
	SHA256 *[32]byte
	// Offset and Length are within the body. Length is zero only if Size is.
	Offset, Length int64
	// Sources has the best holder first.
	Sources []Source
	// OnMissing, if set, hears of each holder that has no copy. It must not wait.
	OnMissing func(wire.Peer)
	// Pending, if set, is where the first of From has been told to deliver a small
	// body. That holder may be in From again, to be asked in case it does not.
	Pending *PendingRead

	copying bool
}

// Reader yields verified bytes. Where a holder fails or stalls, it goes on from
// the same place with another.
type Reader struct {
	// Header is as a holder gave it.
	Header Header

	store *Store
	ctx   context.Context
	want  ReadOptions

	feed       *feed
	index, end int64     // the chunks still to be yielded
	digest     hash.Hash // of a whole large body
	rest       []byte
	err        error

	// span, if set, is how many chunks a holder is asked for at a time.
	span int64
	// unpause is set while the reader waits for its client.
	unpause func()
}

// feed is one holder's answer.
type feed struct {
	source Source
	// mailbox is set where the holder need not be asked.
	mailbox *PendingRead
	header  Header
	// ahead is the next chunk's data, where that has been read already.
	ahead  []byte
	stream *wire.Stream // nil for a small body
	buf    []byte
	cancel context.CancelFunc

	// end is the chunk at which the stream ends, and spent means that it is closed,
	// through no fault of the holder.
	end   int64
	spent bool
	// opening is how long the first chunk took.
	opening time.Duration
}

func (f *feed) close() {
	f.cancel()
	if f.stream != nil {
		f.stream.Close()
	}
}

// Read returns once a holder has given the first bytes. Its error is
// ErrNotFound only if every holder says that it has no copy.
func (s *Store) Read(ctx context.Context, w ReadOptions) (*Reader, error) {
	if w.Offset < 0 || w.Length < 0 || w.Offset > w.Size || w.Length > w.Size-w.Offset || w.Length == 0 && w.Size > 0 {
		return nil, michord.ErrInvalid.Errorf("%d bytes from byte %d are no part of a body of %d", w.Length, w.Offset, w.Size)
	}
	r := &Reader{store: s, ctx: ctx, want: w, index: w.Offset / ChunkSize, end: chunk.Count(w.Offset + w.Length)}
	if w.Length == w.Size && !IsSmall(w.Size) {
		r.digest = sha256.New()
	}
	if err := r.connect(); err != nil {
		return nil, err
	}
	r.Header = r.feed.header
	r.want.SHA256 = &r.Header.SHA256
	r.pause()
	return r, nil
}

// open asks one holder, and waits for its first chunk.
func (r *Reader) open(ctx context.Context, f *feed) error {
	began := time.Now()
	err := retryWhile(ctx, turnedAway, func() error { return r.ask(ctx, f) })
	f.opening = time.Since(began)
	return err
}

func (r *Reader) ask(ctx context.Context, f *feed) (err error) {
	w, e, gave := r.want, r.store.cfg.Endpoint, &r.store.peer(f.source.Peer.ID).gave
	if f.end = r.end; r.span > 0 {
		f.end = min(r.end, r.index+r.span)
	}
	req := readRequest{ID: w.ID, First: r.index, End: f.end, Copying: w.copying}
	if IsSmall(w.Size) {
		var got fetched
		if f.mailbox != nil {
			got, err = f.mailbox.await(ctx, f.source.Peer.ID, w.ID)
		} else {
			got, err = fetchCall.Do(ctx, e, f.source.Peer, req)
		}
		if f.header, f.ahead = got.Header, got.Data; err != nil {
			return err
		}
		gave.mark()
		if int64(len(got.Data)) != w.Size || sha256.Sum256(got.Data) != got.Header.SHA256 {
			return errGarbled
		}
	} else {
		if f.stream, err = downloadTransfer.Open(ctx, e, f.source.Peer, req); err != nil {
			return err
		}
		if f.header, err = wire.Read[Header](f.stream); err != nil {
			f.stream.Close()
			return err
		}
		f.stream.OnArrival(gave.mark)
		f.buf = chunk.NewBuffer()
		if f.ahead, err = r.readChunk(f); err != nil {
			return err
		}
	}
	if f.header.Size != w.Size || w.SHA256 != nil && f.header.SHA256 != *w.SHA256 {
		return errDamaged
	}
	return nil
}

func (r *Reader) readChunk(f *feed) ([]byte, error) {
	block, err := f.stream.ReadBlock(f.buf)
	if err != nil {
		return nil, err
	}
	data, ok := chunk.Chunk(block).Verify(r.want.ID, r.index)
	if !ok || len(data) != chunk.DataSize(r.want.Size, r.index) {
		return nil, errGarbled
	}
	if f.spent = r.index+1 == f.end; f.spent {
		f.stream.Close()
	}
	return data, nil
}

// next returns the wanted part of the next chunk, valid until the call after.
func (r *Reader) next() ([]byte, error) {
	if r.index >= r.end {
		return nil, io.EOF
	}
	r.resume()
	data, err := r.chunk()
	if err != nil {
		return nil, err
	}
	r.pause()
	start := r.index * ChunkSize
	r.index++
	if r.digest != nil {
		// The last bytes are held back, so that a wrong body is never whole.
		if r.digest.Write(data); r.index == r.end && [32]byte(r.digest.Sum(nil)) != *r.want.SHA256 {
			return nil, michord.ErrUnavailable.Errorf("the body read from %s does not have its SHA-256", r.feed.source.Name)
		}
	}
	return data[max(r.want.Offset-start, 0):min(r.want.Offset+r.want.Length-start, int64(len(data)))], nil
}

func (r *Reader) chunk() (data []byte, err error) {
	if f := r.feed; f.ahead == nil && (f.spent || !r.readAhead(f)) {
		f.close()
		if err := r.connect(); err != nil {
			return nil, michord.ErrUnavailable.Errorf("the read broke off at byte %d: %w", r.index*ChunkSize, err)
		}
		r.span = min(2*r.span, r.end)
	}
	data, r.feed.ahead = r.feed.ahead, nil
	return data, nil
}

// readAhead reads a feed's next chunk, and reports false if the holder fails or stalls.
func (r *Reader) readAhead(f *feed) bool {
	patience := stallAfter
	if len(r.want.Sources) == 1 {
		patience = silencePatience
	}
	defer time.AfterFunc(max(patience, 2*f.opening), f.cancel).Stop()
	var err error
	if f.ahead, err = r.readChunk(f); err != nil {
		// The holder stays in the race, behind the others. It may only be
		// slow, or have sound chunks where theirs are damaged.
		i := slices.Index(r.want.Sources, f.source)
		r.want.Sources = append(slices.Delete(slices.Clone(r.want.Sources), i, i+1), f.source)
	}
	return err == nil
}

func (r *Reader) Read(p []byte) (int, error) {
	for len(r.rest) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.rest, r.err = r.next()
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// Close must not be called during a Read. End the context for that.
func (r *Reader) Close() error {
	r.resume()
	r.feed.close()
	r.rest, r.err = nil, fmt.Errorf("read a body: %w", io.ErrClosedPipe)
	return nil
}
