package upgradetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
	"github.com/michord/michord/rangeindex"
)

// dataset is one kind of data that has to come through an upgrade.
type dataset interface {
	// fill stores some in a ring of the release.
	fill(ctx context.Context, c *client.Client) error
	// use reads and writes during the upgrade. Calls overlap, and each has its own turn.
	use(ctx context.Context, c *client.Client, turn int) error
	// check reads back all that fill and use have stored.
	check(ctx context.Context, c *client.Client) error
}

func datasets() []dataset {
	return []dataset{&objects{kept: map[string]object{}}, &index{}, &beacons{}}
}

// intSet is a set that several goroutines add to.
type intSet struct {
	mu  sync.Mutex
	all []int
}

func (s *intSet) add(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = append(s.all, n)
}

func (s *intSet) sorted() []int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(slices.Values(s.all))
}

// objects is a dataset with bodies of all three kinds: inline, in the holders' databases, and
// in files.
type objects struct {
	mu   sync.Mutex
	kept map[string]object
	// expiring runs out during the upgrade.
	expiring michord.Pointer
}

type object struct {
	michord.Pointer
	seed byte
}

var shapes = []struct {
	name string
	size int
	ttl  time.Duration
}{
	{"inline", 100, 0}, {"small", 20 << 10, 0}, {"large", 200 << 10, 0},
	{"inline-ttl", 100, time.Hour}, {"small-ttl", 20 << 10, time.Hour}, {"large-ttl", 200 << 10, time.Hour},
}

// putObject puts an object conditionally, so that a write that is applied twice fails.
func putObject(ctx context.Context, c *client.Client, key string, size int, ttl time.Duration, replaces object) (object, error) {
	seed := replaces.seed + key[len(key)-1]
	p, err := c.Put(ctx, key, bytes.NewReader(noise.Bytes(size, seed)),
		michord.PutOptions{Size: int64(size), TTL: ttl, IfAbsent: replaces.Generation == 0, IfGeneration: replaces.Generation})
	if err != nil {
		return object{}, fmt.Errorf("put %s: %w", key, err)
	}
	return object{p.Pointer, seed}, nil
}

func (want object) read(ctx context.Context, c *client.Client) error {
	got, err := c.Get(ctx, want.Key, michord.GetOptions{})
	if err != nil {
		return fmt.Errorf("get %s: %w", want.Key, err)
	}
	defer got.Body.Close()
	body, err := io.ReadAll(got.Body)
	if err != nil {
		return fmt.Errorf("read %s: %w", want.Key, err)
	}
	if got.Generation != want.Generation || !bytes.Equal(body, noise.Bytes(int(want.Size), want.seed)) {
		return fmt.Errorf("%s has %d bytes at generation %d, which are not those put at %d", want.Key, len(body), got.Generation, want.Generation)
	}
	return nil
}

func (s *objects) keep(o object) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.kept[o.Key] = o
}

const storedOfEachShape = 8

func (s *objects) fill(ctx context.Context, c *client.Client) error {
	for _, shape := range shapes {
		for i := range storedOfEachShape {
			o, err := putObject(ctx, c, fmt.Sprintf("stored/%s/%d", shape.name, i), shape.size, shape.ttl, object{})
			if err != nil {
				return err
			}
			s.keep(o)
		}
	}
	o, err := putObject(ctx, c, "stored/expiring", 20<<10, 10*time.Second, object{})
	s.expiring = o.Pointer
	return err
}

// use takes a key through its life, and reads one that the release stored. It keeps
// one key in five.
func (s *objects) use(ctx context.Context, c *client.Client, turn int) (err error) {
	shape := shapes[turn/2%len(shapes)]
	s.mu.Lock()
	stored := s.kept[fmt.Sprintf("stored/%s/%d", shape.name, turn%storedOfEachShape)]
	s.mu.Unlock()
	if err := stored.read(ctx, c); err != nil {
		return err
	}
	var o object
	for range 2 {
		if o, err = putObject(ctx, c, fmt.Sprintf("used/%06d", turn), shape.size, shape.ttl, o); err != nil {
			return err
		}
		if err := o.read(ctx, c); err != nil {
			return err
		}
	}
	if page, err := c.List(ctx, michord.ListOptions{Prefix: o.Key}); err != nil || len(page.Objects) != 1 {
		return errors.Join(fmt.Errorf("%s is listed %d times", o.Key, len(page.Objects)), err)
	}
	if turn%5 == 0 {
		s.keep(o)
		return nil
	}
	return c.Delete(ctx, o.Key, michord.DeleteOptions{IfGeneration: o.Generation})
}

func (s *objects) check(ctx context.Context, c *client.Client) error {
	time.Sleep(time.Until(*s.expiring.Expires))
	if _, err := c.Stat(ctx, s.expiring.Key, michord.StatOptions{}); !errors.Is(err, michord.ErrNotFound) {
		return errors.Join(fmt.Errorf("%s has not expired", s.expiring.Key), err)
	}
	var listed []string
	for _, prefix := range []string{"stored/", "used/"} {
		for opts := (michord.ListOptions{Prefix: prefix}); ; {
			page, err := c.List(ctx, opts)
			if err != nil {
				return err
			}
			for _, p := range page.Objects {
				listed = append(listed, p.Key)
			}
			if opts.After = page.Next; page.Next == "" {
				break
			}
		}
	}
	if want := slices.Sorted(maps.Keys(s.kept)); !slices.Equal(listed, want) {
		return fmt.Errorf("the ring lists %q, want %q", listed, want)
	}
	for _, o := range s.kept {
		p, err := c.Stat(ctx, o.Key, michord.StatOptions{})
		if err := errors.Join(err, o.read(ctx, c)); err != nil {
			return err
		}
		if (p.Expires == nil) != (o.Expires == nil) || p.Expires != nil && !p.Expires.Equal(*o.Expires) {
			return fmt.Errorf("%s expires at %v, want %v", o.Key, p.Expires, o.Expires)
		}
	}
	return nil
}

// index is a range index whose leaves are small, so that they keep splitting.
type index struct{ keys intSet }

const (
	indexName   = "numbers"
	storedItems = 200
)

func item(n int) rangeindex.Item {
	return rangeindex.Item{ID: fmt.Sprint("item ", n), Key: rangeindex.IntKey(int64(n))}
}

func (s *index) fill(ctx context.Context, c *client.Client) error {
	x, err := rangeindex.Create(ctx, c, indexName, rangeindex.Spec{Key: rangeindex.Int, Bits: 20, Block: 32}, rangeindex.Options{})
	if err != nil {
		return err
	}
	var items []rangeindex.Item
	for n := range storedItems {
		items = append(items, item(n))
		s.keys.add(n)
	}
	return x.Add(ctx, items...)
}

func (s *index) use(ctx context.Context, c *client.Client, turn int) error {
	added := item(storedItems + turn)
	x, err := rangeindex.Open(ctx, c, indexName, rangeindex.Options{})
	if err == nil {
		err = x.Add(ctx, added)
	}
	if err != nil {
		return err
	}
	s.keys.add(storedItems + turn)
	report, err := c.QueryIndex(ctx, indexName, rangeindex.Options{}, rangeindex.Query{From: added.Key, To: added.Key}, nil)
	if err == nil && report.Count != 1 {
		return fmt.Errorf("%s is found %d times", added.ID, report.Count)
	}
	return err
}

func (s *index) check(ctx context.Context, c *client.Client) error {
	var got []int
	_, err := c.QueryIndex(ctx, indexName, rangeindex.Options{}, rangeindex.Query{}, func(it rangeindex.Item) error {
		got = append(got, int(it.Key.Int()))
		return nil
	})
	if want := s.keys.sorted(); err == nil && !slices.Equal(got, want) {
		return fmt.Errorf("the index has %v, want %v", got, want)
	}
	return err
}

// beacons is a dataset of Place Lab beacons, in a row a few metres apart.
type beacons struct{ imported intSet }

const storedBeacons = 40

func reading(n int) placelab.Reading {
	return placelab.Reading{
		Beacon: placelab.ID(fmt.Sprintf("wifi:0200%08x", n)), At: michord.Location{Lat: 47.66 + float64(n)/10_000, Lon: -122.31}, Accuracy: 5, Signal: -60,
	}
}

// locateBetween checks the fix of a device that hears beacon n and the next.
func locateBetween(ctx context.Context, c *client.Client, n int) error {
	fix, err := c.Locate(ctx, []placelab.Sighting{{Beacon: reading(n).Beacon}, {Beacon: reading(n + 1).Beacon}}, placelab.LocateOptions{})
	if err == nil && sphere.Metres(fix.Location, reading(n).At) > 20 {
		return fmt.Errorf("the fix is %+v, want one near %+v", fix, reading(n).At)
	}
	return err
}

func (s *beacons) fill(ctx context.Context, c *client.Client) error {
	var readings []placelab.Reading
	for n := range storedBeacons {
		readings = append(readings, reading(n))
		s.imported.add(n)
	}
	return c.ImportReadings(ctx, readings)
}

func (s *beacons) use(ctx context.Context, c *client.Client, turn int) error {
	if err := c.ImportReadings(ctx, []placelab.Reading{reading(storedBeacons + turn)}); err != nil {
		return err
	}
	s.imported.add(storedBeacons + turn)
	return locateBetween(ctx, c, turn%(storedBeacons-1))
}

func (s *beacons) check(ctx context.Context, c *client.Client) error {
	got := map[placelab.ID]placelab.Beacon{}
	err := c.FetchBeacons(ctx, rangeindex.Box{South: -90, West: -180, North: 90, East: 180}, func(b placelab.Beacon) error {
		got[b.ID] = b
		return nil
	})
	imported := s.imported.sorted()
	if err != nil || len(got) != len(imported) {
		return errors.Join(fmt.Errorf("there are %d beacons, want %d", len(got), len(imported)), err)
	}
	for _, n := range imported {
		if want := reading(n); got[want.Beacon].Readings != 1 || sphere.Metres(got[want.Beacon].Location, want.At) > 1 {
			return fmt.Errorf("%s is %+v, want one reading at %+v", want.Beacon, got[want.Beacon], want.At)
		}
	}
	return locateBetween(ctx, c, 0)
}
