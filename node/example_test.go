package node_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/node"
)

// Two nodes form a ring. What is put through one is read through the other.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	const secret = "what the members share"
	paris, err := node.Start(ctx, node.Config{
		DataDir: filepath.Join(dir, "paris"), Listen: "127.0.0.1:0", Secret: secret, Name: "paris", Zone: "eu",
	})
	if err != nil {
		log.Fatal(err)
	}
	defer paris.Close()
	tokyo, err := node.Start(ctx, node.Config{
		DataDir: filepath.Join(dir, "tokyo"), Listen: "127.0.0.1:0", Secret: secret, Name: "tokyo", Zone: "asia",
		Join: []string{paris.Addr()},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer tokyo.Close()

	published, err := tokyo.Put(ctx, "greeting", strings.NewReader("bonjour"), michord.PutOptions{Where: "zone=eu", Copies: 1})
	if err != nil {
		log.Fatal(err)
	}
	obj, err := paris.Get(ctx, "greeting", michord.GetOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer obj.Body.Close()
	body, err := io.ReadAll(obj.Body)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s is held by %s\n", body, published.Holders)
	// Output: bonjour is held by [paris]
}

// A program ranks holders by a function of its own.
func ExampleConfig_scorers() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	n, err := node.Start(ctx, node.Config{
		DataDir: dir, Listen: "127.0.0.1:0", Name: "paris", Metrics: map[string]float64{"price": 3},
		Scorers: map[string]michord.Scorer{
			"bargain": func(c michord.Candidate) float64 { return c.Uptime / c.Metrics["price"] },
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()

	published, err := n.Put(ctx, "archive", strings.NewReader("old news"), michord.PutOptions{Prefer: "func:bargain"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(published.Holders)
	// Output: [paris]
}
