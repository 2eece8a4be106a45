// Command peers measures michord beside etcd, Kademlia and bare QUIC on one
// machine, and prints the ratios between them.
//
// A ratio compares michord with one peer on one task. A trial starts one system, has it do its
// tasks and stops it, and a run has a trial for each system and group of tasks.
//
// Each system is started afresh for each measurement and is alone while it runs,
// so that none pays for another's background work. Everything listens on
// 127.0.0.1 only. It is a module of its own, to keep the peers' dependencies
// out of the product.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	serveIfChild()
	opts, err := parseOptions(os.Args[1:], os.Stderr)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return
	case err != nil:
		exit(exitUsage, err)
	}
	if err := run(opts); err != nil {
		exit(exitFailed, err)
	}
}

func exit(status int, err error) {
	fmt.Fprintln(os.Stderr, "peers:", err)
	os.Exit(status)
}

func run(opts options) (err error) {
	// A closed pipe must not skip the cleaning up.
	signal.Ignore(syscall.SIGPIPE)
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	defer stop()

	dir, err := os.MkdirTemp(opts.dir, "michord-peers-")
	if err != nil {
		return fmt.Errorf("%w: choose another --dir", err)
	}
	defer func() { err = cmp.Or(err, os.RemoveAll(dir)) }()

	var found results
	if opts, err = opts.withPrograms(ctx, dir); err == nil {
		found, err = runAll(ctx, opts, dir, os.Stderr)
	}
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted")
	case err != nil:
		return err
	case opts.json:
		return found.writeJSON(os.Stdout, opts.ratios)
	}
	return found.writeText(os.Stdout, opts)
}
