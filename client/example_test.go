package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/node"
)

func Example() {
	url, stop := runNode()
	defer stop()
	ctx := context.Background()

	// With the addresses of several nodes, it carries on when one stops.
	c, err := client.New(client.Config{Nodes: []string{url}})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	for _, text := range []string{"hello, world", "too late"} {
		_, err = c.Put(ctx, "greeting", strings.NewReader(text), michord.PutOptions{Prefer: michord.PreferNear, IfAbsent: true})
		if errors.Is(err, michord.ErrCondition) {
			fmt.Println("the key exists")
		} else if err != nil {
			log.Fatal(err)
		}
	}

	obj, err := c.Get(ctx, "greeting", michord.GetOptions{Offset: -5})
	if err != nil {
		log.Fatal(err)
	}
	defer obj.Body.Close()
	if _, err := io.Copy(os.Stdout, obj.Body); err != nil {
		log.Fatal(err)
	}
	// Output:
	// the key exists
	// world
}

// runNode stands in for "michord serve".
func runNode() (url string, stop func()) {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	n, err := node.Start(ctx, node.Config{DataDir: dir, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	server, err := gateway.Listen(gateway.Config{Addr: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	server.Attach(n)
	return server.URL(), func() {
		server.Shutdown(ctx)
		n.Close()
		os.RemoveAll(dir)
	}
}
