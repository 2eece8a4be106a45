// Package tap intercepts the calls to a [michord.Store], to count them or to inject faults.
package tap

import (
	"context"
	"io"

	"github.com/michord/michord"
)

// Op is a method of a store.
type Op string

// The methods.
const (
	Put    Op = "put"
	Get    Op = "get"
	Stat   Op = "stat"
	Delete Op = "delete"
	List   Op = "list"
)

// Call describes one call to a store. For a List, Key is the prefix.
type Call struct {
	Op  Op
	Key string
}

// Tap wraps a store, and passes each call through a function that may count it, delay it,
// refuse it or lose its result.
type Tap struct {
	Store michord.Store
	// Around may call do, at most once, to make the real call. Its result is the error that the
	// caller sees.
	Around func(ctx context.Context, call Call, do func() error) error
}

func tapped[T any](ctx context.Context, t Tap, call Call, do func() (T, error)) (T, error) {
	var result, none T
	err := t.Around(ctx, call, func() (err error) {
		result, err = do()
		return err
	})
	if err != nil {
		return none, err
	}
	return result, nil
}

// Put implements [michord.Store].
func (t Tap) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	return tapped(ctx, t, Call{Put, key}, func() (michord.Published, error) { return t.Store.Put(ctx, key, body, opts) })
}

// Get implements [michord.Store].
func (t Tap) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	var opened *michord.Object
	obj, err := tapped(ctx, t, Call{Get, key}, func() (_ *michord.Object, err error) {
		opened, err = t.Store.Get(ctx, key, opts)
		return opened, err
	})
	if err != nil && opened != nil {
		_ = opened.Body.Close() // its answer is lost
	}
	return obj, err
}

// Stat implements [michord.Store].
func (t Tap) Stat(ctx context.Context, key string, opts michord.StatOptions) (michord.Pointer, error) {
	return tapped(ctx, t, Call{Stat, key}, func() (michord.Pointer, error) { return t.Store.Stat(ctx, key, opts) })
}

// Delete implements [michord.Store].
func (t Tap) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	return t.Around(ctx, Call{Delete, key}, func() error { return t.Store.Delete(ctx, key, opts) })
}

// List implements [michord.Store].
func (t Tap) List(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	return tapped(ctx, t, Call{List, opts.Prefix}, func() (michord.Page, error) { return t.Store.List(ctx, opts) })
}
