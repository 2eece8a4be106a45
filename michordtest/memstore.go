package michordtest

import (
	"bytes"
	"context"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/michord/michord"
)

// MemStore is empty as its zero value. It never sleeps, and tells the time by
// package time, so it works in a synctest bubble.
type MemStore struct {
	mu      sync.Mutex
	objects map[string]object
	last    michord.Generation
}

type object struct {
	pointer michord.Pointer
	body    []byte
}

func (s *MemStore) find(key string) (object, bool) {
	obj, ok := s.objects[key]
	if ok && obj.pointer.Expires != nil && !time.Now().Before(*obj.pointer.Expires) {
		delete(s.objects, key)
		return object{}, false
	}
	return obj, ok
}

func admit(ctx context.Context, key string) error {
	if err := ctx.Err(); err != nil {
		return michord.ErrUnavailable.Errorf("given up: %w", err)
	}
	return michord.CheckKey(key)
}

// Put implements [michord.Store].
func (s *MemStore) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	if err := admit(ctx, key); err != nil {
		return michord.Published{}, err
	}
	var b bytes.Buffer
	if _, err := io.Copy(&b, body); err != nil {
		return michord.Published{}, michord.ErrInvalid.Errorf("read the body: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	old, exists := s.find(key)
	if opts.IfAbsent && exists || opts.IfGeneration != 0 && opts.IfGeneration != old.pointer.Generation {
		return michord.Published{}, errCondition(key, old)
	}
	s.last++
	p := michord.Pointer{
		Key: key, Generation: s.last, Size: int64(b.Len()), ContentType: opts.ContentType,
		Copies: opts.Copies, Prefer: opts.Prefer, Where: opts.Where,
	}
	if opts.TTL > 0 {
		p.Expires = new(time.Now().Add(opts.TTL))
	}
	if s.objects == nil {
		s.objects = map[string]object{}
	}
	s.objects[key] = object{p, b.Bytes()}
	return michord.Published{Pointer: p, Created: !exists}, nil
}

func errCondition(key string, obj object) error {
	return michord.ErrCondition.Errorf("%q is at generation %d", key, obj.pointer.Generation)
}

func errNotFound(key string) error { return michord.ErrNotFound.Errorf("there is no object %q", key) }

func (s *MemStore) read(ctx context.Context, key string) (object, error) {
	if err := admit(ctx, key); err != nil {
		return object{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if obj, ok := s.find(key); ok {
		return obj, nil
	}
	return object{}, errNotFound(key)
}

// Get implements [michord.Store].
func (s *MemStore) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	if opts.Offset != 0 || opts.Length != 0 {
		return nil, michord.ErrInvalid.Errorf("a store in memory reads only whole objects")
	}
	obj, err := s.read(ctx, key)
	if err != nil {
		return nil, err
	}
	p := obj.pointer
	return &michord.Object{
		Generation: p.Generation, Size: p.Size, Length: p.Size, ContentType: p.ContentType,
		Body: io.NopCloser(bytes.NewReader(obj.body)),
	}, nil
}

// Stat implements [michord.Store].
func (s *MemStore) Stat(ctx context.Context, key string, _ michord.StatOptions) (michord.Pointer, error) {
	obj, err := s.read(ctx, key)
	return obj.pointer, err
}

// Delete implements [michord.Store].
func (s *MemStore) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	if err := admit(ctx, key); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch old, exists := s.find(key); {
	case opts.IfGeneration != 0 && opts.IfGeneration != old.pointer.Generation:
		return errCondition(key, old)
	case !exists:
		return errNotFound(key)
	}
	delete(s.objects, key)
	return nil
}

// List implements [michord.Store]. A page costs a pass over all keys.
func (s *MemStore) List(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	if err := admit(ctx, "list"); err != nil {
		return michord.Page{}, err
	}
	if opts.Limit < 0 || opts.Limit > michord.MaxListLimit {
		return michord.Page{}, michord.ErrInvalid.Errorf("a limit of %d is not between 1 and %d", opts.Limit, michord.MaxListLimit)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var keys []string
	for key := range s.objects {
		if key > opts.After && strings.HasPrefix(key, opts.Prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	if opts.Limit == 0 {
		opts.Limit = michord.MaxListLimit
	}
	page := michord.Page{Objects: []michord.Pointer{}}
	for _, key := range keys {
		if obj, ok := s.find(key); ok && len(page.Objects) == opts.Limit {
			page.Next = page.Objects[opts.Limit-1].Key
			break
		} else if ok {
			page.Objects = append(page.Objects, obj.pointer)
		}
	}
	return page, nil
}
