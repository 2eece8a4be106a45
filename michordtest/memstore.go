package michordtest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/options"
	"github.com/michord/michord/internal/formats/ref"
)

// MemStore is a [michord.Store] in memory, which answers as a healthy ring would. It checks
// options as a node does, chooses holders with a node's own ranking, and supports conditions,
// ranges, expiry, refs and watches.
//
// The zero value is an empty store that acts as a ring of one node, named "mem". It is safe for
// concurrent use. It starts no goroutine, waits only in a watch, and tells the time by package
// time, so it works in a synctest bubble.
//
// It differs from a ring in these ways. It never lacks room, is never unavailable, and gives no
// stale answer. Holders never change. A pointer has its Prefer and Where as they were given,
// where a node would also tidy their spaces and drop the weight of a lone term. To see how your
// code copes with failures, wrap the store in one that injects them.
type MemStore struct {
	// Nodes, if not empty, are the nodes of the ring that the store acts as. Set them to test
	// puts that have a Where, or a preference for a metric or a location. The first takes every
	// put. Nodes and Scorers must not change once the store is in use.
	Nodes []michord.Candidate
	// Scorers are the functions that the preference func:NAME can name.
	Scorers map[string]michord.Scorer

	mu             sync.Mutex // guards the rest
	objects        map[string]*version
	lastGeneration michord.Generation
	removed        removedVersions
	log            changeLog
}

var _ michord.Store = (*MemStore)(nil)

// version is one version of an object. It never changes once it is stored.
type version struct {
	pointer michord.Pointer
	// bodyID is what a ref calls the body. It is the start of the body's hash.
	bodyID [16]byte
	body   []byte
}

// describe returns a pointer that the caller may modify.
func (v *version) describe() michord.Pointer {
	p := v.pointer
	p.Holders = slices.Clone(p.Holders)
	if p.Expires != nil {
		p.Expires = new(*p.Expires)
	}
	return p
}

// current returns a key's version, or nil if it has none or that has expired. The caller holds s.mu.
func (s *MemStore) current(key string) *version {
	v := s.objects[key]
	if v != nil && v.pointer.Expires != nil && !time.Now().Before(*v.pointer.Expires) {
		delete(s.objects, key)
		s.removed.add(v, *v.pointer.Expires)
		s.log.add(michord.EventDelete, v)
		return nil
	}
	return v
}

// Put implements [michord.Store].
func (s *MemStore) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	if err := cmp.Or(michord.CheckKey(key), options.CheckPut(opts)); err != nil {
		return michord.Published{}, err
	}
	p := michord.Pointer{
		Key: key, ContentType: opts.ContentType, Copies: cmp.Or(opts.Copies, michord.DefaultCopies),
		Prefer: cmp.Or(michord.Preference(strings.TrimSpace(string(opts.Prefer))), michord.PreferAuto),
		Where:  strings.TrimSpace(opts.Where),
	}
	// A bad preference or where is refused before the body is read. Otherwise holders are chosen
	// only once the body is known to need them.
	mayBeInline := p.Prefer == michord.PreferAuto && p.Where == ""
	holders, reasons := []string{}, []string{}
	var err error
	if !mayBeInline {
		if holders, reasons, err = s.chooseHolders(p); err != nil {
			return michord.Published{}, err
		}
	}
	data, err := readBody(ctx, body, opts.Size)
	if err != nil {
		return michord.Published{}, err
	}
	p.Inline = mayBeInline && len(data) <= inlineLimit
	if mayBeInline && !p.Inline {
		if holders, reasons, err = s.chooseHolders(p); err != nil {
			return michord.Published{}, err
		}
	}
	sum := sha256.Sum256(data)
	p.Size, p.SHA256, p.Holders, p.Successor = int64(len(data)), hex.EncodeToString(sum[:]), holders, s.successor(key)

	v := &version{pointer: p, bodyID: [16]byte(sum[:]), body: data}
	created, err := s.commit(v, opts)
	if err != nil {
		return michord.Published{}, err
	}
	return michord.Published{Pointer: v.describe(), Created: created, Reasons: reasons}, nil
}

// commit checks a put's condition, completes v's pointer, and makes v the key's version.
func (s *MemStore) commit(v *version, opts michord.PutOptions) (created bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &v.pointer
	old := s.current(p.Key)
	if err := checkCondition(p.Key, old, opts.IfGeneration, opts.IfAbsent); err != nil {
		return false, err
	}
	s.lastGeneration++
	p.Generation = s.lastGeneration
	p.Ref = ref.Ref{Key: p.Key, Body: v.bodyID, Generation: p.Generation, Size: p.Size}.String()
	if opts.TTL > 0 {
		p.Expires = new(time.Now().Add(opts.TTL).UTC())
	}
	if old != nil {
		s.removed.add(old, time.Now())
	}
	if s.objects == nil {
		s.objects = map[string]*version{}
	}
	s.objects[p.Key] = v
	s.log.add(michord.EventPut, v)
	return old == nil, nil
}

func (s *MemStore) find(ctx context.Context, key string) (*version, error) {
	if err := cmp.Or(michord.CheckKey(key), checkContext(ctx)); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if v := s.current(key); v != nil {
		return v, nil
	}
	return nil, notFound(key)
}

// Get implements [michord.Store].
func (s *MemStore) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	v, err := s.find(ctx, key)
	if err != nil {
		return nil, err
	}
	return v.open(ctx, opts)
}

// GetRef opens the version that a pointer's Ref names, as a node or a client does.
//
// A version that has been replaced or deleted, or has expired, stays readable for 10 minutes,
// which is a node's default, unless it was inline. The store forgets the oldest of those
// versions sooner if they take more than 64 MiB.
func (s *MemStore) GetRef(ctx context.Context, text string, opts michord.GetOptions) (*michord.Object, error) {
	r, err := ref.Parse(text)
	if err := cmp.Or(err, checkContext(ctx)); err != nil {
		return nil, err
	}
	s.mu.Lock()
	v := s.current(r.Key)
	if v == nil || v.pointer.Generation != r.Generation {
		v = s.removed.find(r.Generation)
	}
	s.mu.Unlock()
	if v == nil || v.pointer.Key != r.Key || v.bodyID != r.Body {
		return nil, michord.ErrNotFound.Errorf("generation %d of %q is no longer kept", r.Generation, r.Key)
	}
	return v.open(ctx, opts)
}

func (v *version) open(ctx context.Context, opts michord.GetOptions) (*michord.Object, error) {
	p := &v.pointer
	offset, length, err := options.ResolveRange(p.Size, opts)
	if err != nil {
		return nil, err
	}
	obj := &michord.Object{
		Generation: p.Generation, Size: p.Size, SHA256: p.SHA256, ContentType: p.ContentType, Offset: offset, Length: length,
	}
	data := bytes.NewReader(v.body[offset:][:length])
	if p.Inline { // a node has all of it at once, and so cannot fail midway
		obj.Body = io.NopCloser(data)
	} else {
		obj.Body = &bodyReader{ctx: ctx, data: data}
	}
	return obj, nil
}

// bodyReader fails once it is closed or its context has ended, as a read from a holder may.
type bodyReader struct {
	ctx    context.Context
	data   *bytes.Reader
	closed bool
}

func (r *bodyReader) Read(p []byte) (int, error) {
	if r.closed {
		return 0, fmt.Errorf("read a body: %w", io.ErrClosedPipe)
	}
	if err := checkContext(r.ctx); err != nil && r.data.Len() > 0 {
		return 0, err
	}
	return r.data.Read(p)
}

func (r *bodyReader) Close() error {
	r.closed = true
	return nil
}

// Stat implements [michord.Store].
func (s *MemStore) Stat(ctx context.Context, key string, _ michord.StatOptions) (michord.Pointer, error) {
	v, err := s.find(ctx, key)
	if err != nil {
		return michord.Pointer{}, err
	}
	return v.describe(), nil
}

// Delete implements [michord.Store].
func (s *MemStore) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	if err := cmp.Or(michord.CheckKey(key), checkContext(ctx)); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.current(key)
	if err := checkCondition(key, old, opts.IfGeneration, false); err != nil {
		return err
	}
	if old == nil {
		return notFound(key)
	}
	delete(s.objects, key)
	s.removed.add(old, time.Now())
	s.log.add(michord.EventDelete, old)
	return nil
}

// List implements [michord.Store]. Each page costs a pass over all keys.
func (s *MemStore) List(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	if err := cmp.Or(options.CheckList(opts), checkContext(ctx)); err != nil {
		return michord.Page{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var found []*version
	for key := range s.objects {
		if key > opts.After && strings.HasPrefix(key, opts.Prefix) {
			if v := s.current(key); v != nil {
				found = append(found, v)
			}
		}
	}
	slices.SortFunc(found, func(a, b *version) int { return cmp.Compare(a.pointer.Key, b.pointer.Key) })
	var page michord.Page
	if limit := cmp.Or(opts.Limit, michord.MaxListLimit); len(found) > limit {
		found, page.Next = found[:limit], found[limit-1].pointer.Key
	}
	page.Objects = make([]michord.Pointer, len(found))
	for i, v := range found {
		page.Objects[i] = v.describe()
	}
	return page, nil
}
