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

// stallAfter is how long a reader waits for one chunk, if there is another holder to ask. It
// waits longer if the first chunk was slow too.
const stallAfter = 3 * time.Second

// Source is a holder to read from. Its name is for error messages. It is plumbing.
type Source struct {
	Peer wire.Peer `cbor:"1,keyasint"`
	Name string    `cbor:"2,keyasint"`
}

// ReadOptions says which part of a body to read, and from which holders. It is plumbing.
type ReadOptions struct {
	ID   ID
	Size int64
	// SHA256 is nil if only the holders know it, as in a read by ref.
	SHA256 *[32]byte
	// Offset and Length are within the body. Length is zero only if Size is.
	Offset, Length int64
	// Sources lists the holders, best first.
	Sources []Source
	// OnMissing, if set, is called for each holder that says it has no copy. It must not block.
	OnMissing func(wire.Peer)
	// Pending, if set, is where the first of Sources has been told to push a small body. That
	// holder may be listed a second time, to be asked in case the push does not arrive.
	Pending *PendingRead

	// copying marks a read by a new holder. See readRequest.Copying.
	copying bool
}

// Reader yields the verified bytes of a body. If a holder fails or stalls, it continues from the
// same position with another. It is for one goroutine at a time, and is plumbing.
type Reader struct {
	// Header is the body's header, as the first holder to answer gave it.
	Header Header

	client *client
	ctx    context.Context
	opts   ReadOptions

	// current is the download from which chunks are being taken.
	current *download
	// The chunks from index up to end are still to be yielded.
	index, end int64
	// digest is set only if the whole of a large body is being read.
	digest hash.Hash
	// unread is the part of the last chunk that Read has yet to return, and err what follows it.
	unread []byte
	err    error

	// requestChunks, if positive, limits the chunks in one request. It is set to 1 after a
	// pause, and doubles with each request.
	requestChunks int64
	// unpause is set between calls, while the reader holds an open stream. See pause.go.
	unpause func()
}

// download is one holder's answer to a Reader.
type download struct {
	source Source
	// pending is set if the holder was told to push the body, and so need not be asked.
	pending *PendingRead
	cancel  context.CancelFunc

	header Header
	stream *wire.Stream // nil for a small body
	buf    []byte
	// buffered is the data of the next chunk, if that has been received already.
	buffered []byte
	// end is the index of the chunk before which the stream ends.
	end int64
	// finished means that the stream is closed through no fault of the holder: it has reached
	// end, or the reader was paused.
	finished bool
	// firstChunkTime is how long the first chunk took to arrive.
	firstChunkTime time.Duration
}

func (d *download) close() {
	d.cancel()
	if d.stream != nil {
		d.stream.Close()
	}
}

// Read opens part of a body, and returns once a holder has supplied the first bytes. It fails
// with michord.ErrNotFound only if every holder says that it has no copy.
func (c *client) Read(ctx context.Context, opts ReadOptions) (*Reader, error) {
	if opts.Offset < 0 || opts.Length < 0 || opts.Offset > opts.Size || opts.Length > opts.Size-opts.Offset || opts.Length == 0 && opts.Size > 0 {
		return nil, michord.ErrInvalid.Errorf("%d bytes from byte %d are no part of a body of %d", opts.Length, opts.Offset, opts.Size)
	}
	r := &Reader{client: c, ctx: ctx, opts: opts, index: opts.Offset / ChunkSize, end: chunk.Count(opts.Offset + opts.Length)}
	if opts.Length == opts.Size && !IsSmall(opts.Size) {
		r.digest = sha256.New()
	}
	if err := r.connect(); err != nil {
		return nil, err
	}
	r.Header = r.current.header
	r.opts.SHA256 = &r.Header.SHA256
	r.pause()
	return r, nil
}

// open sends a request to one holder, repeating it while that is overloaded, and waits for the
// first chunk.
func (r *Reader) open(ctx context.Context, d *download) error {
	began := time.Now()
	err := retryWhile(ctx, isOverloaded, func() error { return r.request(ctx, d) })
	d.firstChunkTime = time.Since(began)
	return err
}

// request asks one holder for the chunks from r.index on, and verifies the header and first
// chunk that it sends.
func (r *Reader) request(ctx context.Context, d *download) (err error) {
	opts, e, lastSent := r.opts, r.client.endpoint, &r.client.peer(d.source.Peer.ID).lastSent
	d.end = r.end
	if r.requestChunks > 0 {
		d.end = min(r.end, r.index+r.requestChunks)
	}
	req := readRequest{ID: opts.ID, First: r.index, End: d.end, Copying: opts.copying}
	if IsSmall(opts.Size) {
		var got smallBody
		if d.pending != nil {
			got, err = d.pending.await(ctx, d.source.Peer.ID, opts.ID)
		} else {
			got, err = fetchCall.Do(ctx, e, d.source.Peer, req)
		}
		if err != nil {
			return err
		}
		d.header, d.buffered = got.Header, got.Data
		lastSent.mark()
		if int64(len(got.Data)) != opts.Size || sha256.Sum256(got.Data) != got.Header.SHA256 {
			return errGarbled
		}
	} else {
		if d.stream, err = downloadTransfer.Open(ctx, e, d.source.Peer, req); err != nil {
			return err
		}
		if d.header, err = wire.Read[Header](d.stream); err != nil {
			d.stream.Close()
			return err
		}
		d.stream.OnArrival(lastSent.mark)
		d.buf = chunk.NewBuffer()
		if d.buffered, err = r.readChunk(d); err != nil {
			return err
		}
	}
	if d.header.Size != opts.Size || opts.SHA256 != nil && d.header.SHA256 != *opts.SHA256 {
		return errDamaged
	}
	return nil
}

func (r *Reader) readChunk(d *download) ([]byte, error) {
	block, err := d.stream.ReadBlock(d.buf)
	if err != nil {
		return nil, err
	}
	data, ok := chunk.Chunk(block).Verify(r.opts.ID, r.index)
	if !ok || len(data) != chunk.DataSize(r.opts.Size, r.index) {
		return nil, errGarbled
	}
	d.finished = r.index+1 == d.end
	if d.finished {
		d.stream.Close()
	}
	return data, nil
}

// next returns the requested part of the next chunk, which is valid until the next call.
func (r *Reader) next() ([]byte, error) {
	if r.index >= r.end {
		return nil, io.EOF
	}
	r.resume()
	data, err := r.takeChunk()
	if err != nil {
		return nil, err
	}
	r.pause()
	start := r.index * ChunkSize
	r.index++
	if r.digest != nil {
		// The hash is checked before the last chunk is returned, so that a caller never
		// receives all the bytes of a wrong body.
		r.digest.Write(data)
		if r.index == r.end && [32]byte(r.digest.Sum(nil)) != *r.opts.SHA256 {
			return nil, michord.ErrUnavailable.Errorf("the body read from %s does not have its SHA-256", r.current.source.Name)
		}
	}
	from := max(r.opts.Offset-start, 0)
	to := min(r.opts.Offset+r.opts.Length-start, int64(len(data)))
	return data[from:to], nil
}

// takeChunk returns the data of the chunk at r.index. It starts a new download if the current
// one has finished or fails.
func (r *Reader) takeChunk() (data []byte, err error) {
	if d := r.current; d.buffered == nil && (d.finished || !r.readAhead(d)) {
		d.close()
		if err := r.connect(); err != nil {
			return nil, michord.ErrUnavailable.Errorf("the read broke off at byte %d: %w", r.index*ChunkSize, err)
		}
		r.requestChunks = min(2*r.requestChunks, r.end)
	}
	data, r.current.buffered = r.current.buffered, nil
	return data, nil
}

// readAhead receives a download's next chunk, and reports false if the holder fails or stalls.
func (r *Reader) readAhead(d *download) bool {
	timeout := stallAfter
	if len(r.opts.Sources) == 1 {
		timeout = idleTimeout
	}
	defer time.AfterFunc(max(timeout, 2*d.firstChunkTime), d.cancel).Stop()
	var err error
	if d.buffered, err = r.readChunk(d); err != nil {
		// Move the holder to the end of the list rather than remove it. It may only be
		// slow, or have undamaged chunks where the other holders' are damaged.
		i := slices.Index(r.opts.Sources, d.source)
		r.opts.Sources = append(slices.Delete(slices.Clone(r.opts.Sources), i, i+1), d.source)
	}
	return err == nil
}

// Read implements [io.Reader].
func (r *Reader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.unread, r.err = r.next()
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// Close ends the read. It must not be called during a Read: cancel the context to interrupt
// one.
func (r *Reader) Close() error {
	r.resume()
	r.current.close()
	r.unread, r.err = nil, fmt.Errorf("read a body: %w", io.ErrClosedPipe)
	return nil
}
