package gateway_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"

	"github.com/michord/michord/gateway"
	"github.com/michord/michord/node"
)

// A program serves the HTTP API, the console and the metrics of the node that it embeds.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	server, err := gateway.Listen(gateway.Config{Addr: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	n, err := node.Start(ctx, node.Config{DataDir: dir, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()
	server.Attach(n)
	defer server.Shutdown(ctx) // before the node closes

	resp, err := http.Get(server.URL() + "/readyz")
	if err != nil {
		log.Fatal(err)
	}
	defer resp.Body.Close()
	fmt.Println(resp.Status)
	// Output: 200 OK
}
