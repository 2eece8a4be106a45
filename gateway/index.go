package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

// maxIndexBodyBytes bounds a list of items, or a description with its sample.
const maxIndexBodyBytes = 4 << 20

type indexDocument interface {
	api.Indexes | api.Index | api.IndexStats | api.Added | api.Removed | rangeindex.Repaired
}

func listIndexes(x *exchange) error {
	names, err := rangeindex.List(x.r.Context(), x.node)
	if err == nil {
		writeJSON(x, http.StatusOK, api.Indexes{Indexes: nonNil(names)})
	}
	return err
}

func createIndex(x *exchange) error {
	text, err := x.readJSONUpTo(maxIndexBodyBytes)
	if err != nil {
		return err
	}
	var requested api.Index
	if err := decodeStrictly(text, &requested); err != nil {
		return michord.ErrInvalid.Errorf(`the body is not of the form {"key": "int", "kind": "pht"}: %.200s`, err.Error())
	}
	spec, err := requested.Spec()
	if err != nil {
		return err
	}
	index, err := rangeindex.Create(x.r.Context(), x.node, x.subject, spec, rangeindex.Options{})
	if err == nil {
		writeJSON(x, http.StatusCreated, api.Describe(index))
	}
	return err
}

// describeIndex bypasses the cache, which may hold an index that has been dropped.
func describeIndex(x *exchange) error {
	index, err := rangeindex.Open(x.r.Context(), x.node, x.subject, rangeindex.Options{})
	if err == nil {
		writeJSON(x, http.StatusOK, api.Describe(index))
	}
	return err
}

func dropIndex(x *exchange) error {
	defer x.indexes.forget(x.subject)
	err := rangeindex.Drop(x.r.Context(), x.node, x.subject)
	if err == nil {
		x.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func statIndex(x *exchange) error {
	return x.withIndex(rangeindex.Options{}, func(index *rangeindex.Index) error {
		stats, err := index.Stat(x.r.Context())
		if err == nil {
			writeJSON(x, http.StatusOK, api.IndexStats{Index: api.Describe(index), Stats: stats})
		}
		return err
	})
}

func repairIndex(x *exchange) error {
	if err := checkNotForm(x.r.Header); err != nil {
		return err
	}
	if x.r.ContentLength != 0 {
		return michord.ErrInvalid.Errorf("a repair takes no body")
	}
	return x.withIndex(rangeindex.Options{}, func(index *rangeindex.Index) error {
		repaired, err := index.Repair(x.r.Context())
		if err == nil {
			writeJSON(x, http.StatusOK, repaired)
		}
		return err
	})
}

func addItems(x *exchange) error {
	items, err := x.readItems()
	if err != nil {
		return err
	}
	return x.withIndex(rangeindex.Options{}, func(index *rangeindex.Index) error {
		err := checkItems(index, items)
		if err == nil {
			err = index.Add(x.r.Context(), items...)
		}
		if err == nil {
			writeJSON(x, http.StatusOK, api.Added{Added: len(items)})
		}
		return err
	})
}

func removeItems(x *exchange) error {
	items, err := x.readItems()
	if err != nil {
		return err
	}
	return x.withIndex(rangeindex.Options{}, func(index *rangeindex.Index) error {
		if err := checkItems(index, items); err != nil {
			return err
		}
		found, err := index.Remove(x.r.Context(), items...)
		if err == nil {
			writeJSON(x, http.StatusOK, api.Removed{Removed: found})
		}
		return err
	})
}

// checkItems validates items, and says which one is wrong, as the index itself would not.
func checkItems(index *rangeindex.Index, items []rangeindex.Item) error {
	for i, item := range items {
		if err := index.Check(item); err != nil {
			return michord.ErrInvalid.Errorf("item %d: %w", i+1, err)
		}
	}
	return nil
}

// readItems reads a body that is a JSON list of items, or a sequence of them as in JSON Lines.
func (x *exchange) readItems() ([]rangeindex.Item, error) {
	if x.r.Header.Get("Content-Type") == jsonLines {
		// An HTML form cannot send this type, so it need not pass checkNotForm.
		x.r.Header.Del("Content-Type")
	}
	text, err := x.readJSONUpTo(maxIndexBodyBytes)
	if err != nil {
		return nil, err
	}
	items, err := parseItems(text)
	switch {
	case err != nil:
		return nil, michord.ErrInvalid.Errorf(`item %d is not of the form {"id": "a", "key": 7, "value": ...} or {"id": "a", "lat": 47.6, "lon": -122.3, "value": ...}: %.200s`, len(items)+1, err.Error())
	case len(items) == 0:
		return nil, michord.ErrInvalid.Errorf("the body has no items: send one, a list of them, or one on each line")
	}
	return items, nil
}

// parseItems parses such a body. With an error, it returns the items that came before it.
func parseItems(text []byte) (items []rangeindex.Item, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	inList := bytes.HasPrefix(bytes.TrimSpace(text), []byte("["))
	if inList {
		_, err = decoder.Token()
	}
	for err == nil && decoder.More() {
		var item rangeindex.Item
		if err = decoder.Decode(&item); err == nil {
			if item.Key.Type() == "" {
				return items, errors.New("it has no key")
			}
			items = append(items, item)
		}
	}
	if err == nil && inList {
		_, err = decoder.Token()
	}
	if err != nil {
		return items, err
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return items, errors.New("something else follows the items")
	}
	return items, nil
}
