package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/michord/michord/internal/formats/units"
)

// options is the command line.
type options struct {
	ratios           []ratio
	runs, keys       int
	clients          int
	duration, warmup time.Duration
	bulkSize         int64
	// michord and etcd are the programs to run.
	michord, etcd    string
	dir, profiles    string
	json, roundRobin bool
}

func parseOptions(args []string, usage io.Writer) (options, error) {
	o := options{ratios: ratios, bulkSize: 1 << 30}
	flags := flag.NewFlagSet("peers", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Func("only", "measure only these `RATIOS`, of "+ratioNames(), func(text string) (err error) {
		o.ratios, err = ratiosNamed(text)
		return err
	})
	flags.IntVar(&o.runs, "runs", 5, "take the median of `N` runs")
	flags.DurationVar(&o.duration, "duration", 3*time.Second, "measure for this `DURATION`, after a third as long of warm-up")
	flags.IntVar(&o.clients, "clients", 64, "keep `N` requests in flight")
	flags.IntVar(&o.keys, "keys", 10_000, "store `N` keys of 1 KiB beforehand, or a tenth as many of 64 KiB")
	flags.Func("bulk-size", "the `SIZE` of the bulk transfer (default 1GiB)", func(text string) (err error) {
		o.bulkSize, err = units.ParseSize(text)
		return err
	})
	flags.StringVar(&o.michord, "michord", "", "run the michord at `PATH` (default: build the checkout's)")
	flags.StringVar(&o.etcd, "etcd", "etcd", "run the etcd at `PATH`")
	flags.StringVar(&o.dir, "dir", "", "keep every side's data under `DIR`, which should be on a real disk (default: the temporary directory)")
	flags.StringVar(&o.profiles, "profile", "", "write CPU profiles of michord's daemons and client into `DIR`; this slows them")
	flags.BoolVar(&o.roundRobin, "in-turn", false, "send michord's requests to its nodes in turn, and not to each key's successor")
	flags.BoolVar(&o.json, "json", false, "print only the ratios, as JSON")

	err := flags.Parse(args)
	o.warmup = o.duration / 3
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprintln(usage, "Usage: go run -C bench/peers . [flags]\n\nRelative paths start at bench/peers.")
		flags.SetOutput(usage)
		flags.PrintDefaults()
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("the argument %q is not a flag: to choose ratios, use --only", flags.Arg(0))
	case o.runs < 1 || o.keys < 1 || o.clients < 1 || o.duration <= 0 || o.bulkSize < 1:
		err = errors.New("--runs, --keys, --clients, --duration and --bulk-size must be more than zero")
	}
	return o, err
}

func ratiosNamed(list string) (chosen []ratio, err error) {
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(ratios, func(r ratio) bool { return r.name == strings.TrimSpace(name) })
		if i < 0 {
			return nil, fmt.Errorf("%q is not a ratio: use %s", name, ratioNames())
		}
		if !slices.Contains(chosen, ratios[i]) {
			chosen = append(chosen, ratios[i])
		}
	}
	return chosen, nil
}

func ratioNames() string {
	var names []string
	for _, r := range ratios {
		names = append(names, r.name)
	}
	return strings.Join(names, ", ")
}
