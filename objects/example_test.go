package objects_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/node"
	"github.com/michord/michord/objects"
)

// This recovers an object from the data directory of a node that is not running.
func ExampleExtractFile() {
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	// Store an object that is large enough to have a file, and stop the node.
	ctx := context.Background()
	n, err := node.Start(ctx, node.Config{DataDir: dir, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	published, err := n.Put(ctx, "log", strings.NewReader(strings.Repeat("all is well\n", 10_000)), michord.PutOptions{})
	if err != nil {
		log.Fatal(err)
	}
	if err := n.Close(); err != nil {
		log.Fatal(err)
	}

	// Read each body's file, and recognize the object by its hash.
	paths, err := filepath.Glob(filepath.Join(dir, "bodies", "*", "*"))
	if err != nil {
		log.Fatal(err)
	}
	for _, path := range paths {
		var body strings.Builder
		sum, err := objects.ExtractFile(&body, path)
		if err != nil {
			log.Fatal(err)
		}
		if sum == published.SHA256 {
			fmt.Printf("%s has %d bytes, and starts with %.11q\n", published.Key, body.Len(), body.String())
		}
	}
	// Output: log has 120000 bytes, and starts with "all is well"
}
