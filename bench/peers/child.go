package main

import (
	"context"
	"fmt"
	"os"
)

// The peers that are libraries get processes of their own by running this
// program again, with childVariable naming the system.
const (
	childVariable = "MICHORD_PEERS_ROLE"
	// listeningAt precedes the address in such a process's output.
	listeningAt = "listening at "
)

// serveIfChild serves as a peer if this process was started by startChild, and then never
// returns.
func serveIfChild() {
	switch system(os.Getenv(childVariable)) {
	case kadSystem:
		exit(exitFailed, serveKad(os.Args[1:]))
	case quicSystem:
		exit(exitFailed, serveQUIC())
	}
}

// startChild returns the address of a new process that serves s.
func (c *cluster) startChild(ctx context.Context, s system, args ...string) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	p, err := c.start(fmt.Sprint(s, len(c.processes)+1), []string{childVariable + "=" + string(s)}, self, args...)
	if err != nil {
		return "", err
	}
	return c.awaitWord(ctx, p, listeningAt)
}
