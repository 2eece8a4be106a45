package michord_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/node"
)

// increment adds one to a counter, however many others do so at once. It works on
// any Store: an embedded node, or a client of a running ring.
func increment(ctx context.Context, store michord.Store, key string) (int, error) {
	for {
		count, unchanged := 0, michord.PutOptions{IfAbsent: true}
		obj, err := store.Get(ctx, key, michord.GetOptions{})
		if err == nil {
			_, err = fmt.Fscan(obj.Body, &count)
			obj.Body.Close()
			unchanged = michord.PutOptions{IfGeneration: obj.Generation}
		}
		if err != nil && !errors.Is(err, michord.ErrNotFound) {
			return 0, err
		}
		_, err = store.Put(ctx, key, strings.NewReader(strconv.Itoa(count+1)), unchanged)
		if !errors.Is(err, michord.ErrCondition) {
			return count + 1, err
		}
	}
}

func ExampleStore_compareAndSwap() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	store, err := node.Start(ctx, node.Config{DataDir: dir, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	for range 2 {
		fmt.Println(increment(ctx, store, "visits"))
	}
	// Output:
	// 1 <nil>
	// 2 <nil>
}

func ExampleKindOf() {
	err := fmt.Errorf("save the draft: %w", michord.CheckKey(""))
	fmt.Println(michord.KindOf(err), errors.Is(err, michord.ErrInvalid))
	// Output: invalid true
}
