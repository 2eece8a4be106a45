package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/speed"
	"github.com/michord/michord/client"
)

const (
	quickSpeedKeys     = 1000
	quickSpeedDuration = 2 * time.Second
)

// speedFlags are the flags of bench speed.
type speedFlags struct {
	benchFlags
	caFile string
	opts   speed.Options
}

func speedCommand() *cobra.Command {
	var s speedFlags
	cmd := &cobra.Command{
		Use:   "speed",
		Short: "Load a ring, and print its throughput and latency",
		Long: `Load a running ring, or one that is started in this process, through the Go client and in
real time. The keys are under bench-speed/, and are removed at the end. Everything that is
read is verified, and a wrong answer makes the exit status 1.

Kinds of request, for --mix:
  put    replace a key's value
  get    a linearizable get
  stale  a get that may be outdated
  list   a page of 100 keys`,
		Example: `  michord bench speed --size 64KiB --prefer load --mix put
  michord bench speed --node 127.0.0.1:7480 --keyset big --keys 1000000 --keep
  michord bench speed --node 127.0.0.1:7480 --keyset big --keys 1000000 --keep --no-fill --rate 50000`,
		Args: argCount(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("node") && len(s.opts.Ring) == 0 {
				return michord.ErrInvalid.Errorf("--node is empty: give a node's address, or leave it out to start a ring")
			}
			if err := fromEnvironment(cmd.Flags().Lookup("tls-ca")); err != nil {
				return err
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return s.run(ctx)
		},
	}
	flags, o := cmd.Flags(), &s.opts
	s.define(flags, "start a ring of `N` nodes, where there is no --node (default 3)",
		fmt.Sprintf("measure for %v, on %d keys", quickSpeedDuration, quickSpeedKeys))
	flags.Var(listFlag(&o.Ring), "node", "load the running ring at this `URL`, or at several in turn")
	flags.StringVar(&s.caFile, "tls-ca", "", "trust the certificates in this PEM `FILE` for an https node (MICHORD_TLS_CA)")
	flags.Var(mixFlag(&o.Mix), "mix", "the `MIX` of requests, by weight (default put=1,get=9)")
	flags.Var(sizeFlag(&o.Size), "size", "the `SIZE` of each value (default 1KiB)")
	flags.StringVar((*string)(&o.Prefer), "prefer", "", "the `PREFERENCE` of each put (default auto)")
	flags.Var(countFlag(&o.Copies), "copies", "store `N` copies of each body (default 3)")
	flags.Var(countFlag(&o.Concurrency), "concurrency", "keep `N` requests in flight (default 64), or with --rate at most N (default 1024)")
	flags.Var(countFlag(&o.Rate), "rate", "offer `N` requests a second, however slowly they are answered")
	flags.Var(durationFlag(&o.Duration), "duration", "measure for this `DURATION`, after a tenth as long of warm-up (default 10s)")
	flags.Var(durationFlag(&o.Timeout), "timeout", "give up on a request after this `DURATION` (default 30s)")
	flags.Var(countFlag(&o.Keys), "keys", "choose among `N` keys, first storing those that are missing (default 10000)")
	flags.StringVar(&o.Keyset, "keyset", "", "use the keys under bench-speed/`NAME`/ (default: a new name)")
	flags.BoolVar(&o.Keep, "keep", false, "leave the keyset on the ring")
	flags.BoolVar(&o.NoFill, "no-fill", false, "trust that an earlier run kept all the keys, and start at once")
	return cmd
}

// mixFlag is a pairsFlag in which a bare name weighs 1.
func mixFlag(to *map[speed.Op]float64) flagFunc {
	var weights map[string]float64
	pairs := pairsFlag(&weights, parseNumber)
	return func(text string) error {
		for item := range strings.SplitSeq(text, ",") {
			if !strings.Contains(item, "=") {
				item += "=1"
			}
			if err := pairs(item); err != nil {
				return err
			}
		}
		*to = map[speed.Op]float64{}
		for name, weight := range weights {
			(*to)[speed.Op(name)] = weight
		}
		return nil
	}
}

func (s speedFlags) options() (opts speed.Options, err error) {
	opts = s.opts
	opts.Nodes, opts.Seed = s.nodes, s.seed
	if s.quick {
		opts.Keys, opts.Duration = cmp.Or(opts.Keys, quickSpeedKeys), cmp.Or(opts.Duration, quickSpeedDuration)
	}
	opts.Connect = func(address string) (*client.Client, error) {
		return clientFlags{nodes: []string{address}, caFile: s.caFile}.client()
	}
	opts.Topology, err = s.topology.read()
	return opts, err
}

func (s speedFlags) run(ctx context.Context) error {
	opts, err := s.options()
	if err != nil {
		return err
	}
	abandon, err := s.prepareOut()
	if err != nil {
		return err
	}
	report, err := runSpeed(ctx, opts)
	if report.Rows == nil {
		abandon()
		if errors.Is(err, context.Canceled) {
			return errInterrupted
		}
		return err
	}
	return errors.Join(outputReport(s.benchFlags, "speed", report, describeSpeed(report, opts.Keep)), speedError(report), err)
}

func runSpeed(ctx context.Context, opts speed.Options) (speed.Report, error) {
	var mu sync.Mutex
	stage, done, total := "starting", int64(0), int64(1)
	opts.Progress = func(s string, d, t int64) {
		mu.Lock()
		defer mu.Unlock()
		stage, done, total = s, min(d, t), max(t, 1)
	}
	// The keys are removed after an interrupt too, and that may take long.
	defer showProgress(context.WithoutCancel(ctx), func() (int64, int64, string) {
		mu.Lock()
		defer mu.Unlock()
		return done, total, fmt.Sprintf("speed: %s, %d%%", stage, 100*done/total)
	})()
	return speed.Run(ctx, opts)
}

// speedError returns an error if an answer was wrong or no request succeeded, so that the exit
// status is 1.
func speedError(r speed.Report) error {
	switch {
	case r.Wrong > 0:
		return fmt.Errorf("the ring gave %s: check that nothing else writes to the keyset", plural(int(r.Wrong), "wrong answer", "wrong answers"))
	case r.Total.OK == 0:
		return errors.New(`no request succeeded: see "michord status"`)
	}
	return nil
}
