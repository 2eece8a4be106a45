package main

import (
	"context"
	"fmt"
	"os"
)

// The peers that are libraries get processes of their own by running this
// program again, with roleVariable naming the side.
const (
	roleVariable = "MICHORD_PEERS_ROLE"
	// listeningAt precedes the address in such a process's output.
	listeningAt = "listening at "
)

// playRole returns only if this process has no role.
func playRole() {
	switch side(os.Getenv(roleVariable)) {
	case kadSide:
		exit(exitFailed, serveKad(os.Args[1:]))
	case quicSide:
		exit(exitFailed, serveQUIC())
	}
}

// startRole returns the address of a new process that serves s.
func (c *cluster) startRole(ctx context.Context, s side, args ...string) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	p, err := c.start(fmt.Sprint(s, len(c.processes)+1), []string{roleVariable + "=" + string(s)}, self, args...)
	if err != nil {
		return "", err
	}
	return c.awaitWord(ctx, p, listeningAt)
}
