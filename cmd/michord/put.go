package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

const preferenceHelp = `Preferences:
  auto                the pointer itself up to 4 KiB; otherwise readers, with overloaded nodes last
  load                the nodes that served least lately
  activity            the nodes with the lowest RTT to their readers
  readers             the set whose nearest copy is nearest to those who read; copies follow them
  near                the peers with the lowest RTT to the node that takes the put
  near:LAT,LON        the nodes closest to that place
  self                the node that takes the put, then as near
  uptime, space       the most available nodes; those with most room
  min:NAME, max:NAME  the best by an operator's own --metric
  successor           the key's successors, as in plain Chord
  load=2,uptime=1     a weighted blend`

func putCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "put KEY [FILE|-]",
		Short:   "Store a file, or standard input, under a key",
		Long:    "Store a file, or standard input, under a key.\n\n" + preferenceHelp,
		Example: "  michord put maps/seattle.pbf seattle.pbf --prefer near:47.6,-122.3 --ttl 7d",
		Args:    argCount(1, 2),
	}
	var opts michord.PutOptions
	var where []string
	flags := cmd.Flags()
	flags.StringVar((*string)(&opts.Prefer), "prefer", "", "the `PREFERENCE` that chooses the holders (default auto)")
	flags.Var(listFlag(&where), "where", "store only on nodes whose zone, name or tags match all of `K=V,...`; K=A|B allows either, and K!=V any other")
	flags.Var(countFlag(&opts.Copies), "copies", fmt.Sprintf("keep `N` copies (default %d)", michord.DefaultCopies))
	flags.Var(durationFlag(&opts.TTL), "ttl", "delete the object after this `DURATION`, such as 90s or 7d")
	flags.StringVar(&opts.ContentType, "content-type", "", "serve the object as this media `TYPE`")
	flags.Var(countFlag(&opts.IfGeneration), "if-generation", "only replace generation `G`")
	flags.BoolVar(&opts.IfAbsent, "if-absent", false, "only create the key")

	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		if opts.IfAbsent && opts.IfGeneration != 0 {
			return michord.ErrInvalid.Errorf("--if-absent and --if-generation cannot both hold: give one")
		}
		// An empty --where may be an unset shell variable, and must not silently remove the constraint.
		if opts.Where = strings.Join(where, ","); opts.Where == "" && flags.Changed("where") {
			return michord.ErrInvalid.Errorf("--where is empty: write it like zone=eu,disk=ssd, or leave it out")
		}
		in := os.Stdin
		if len(args) == 2 && args[1] != "-" {
			var err error
			if in, err = os.Open(args[1]); err != nil {
				return fmt.Errorf("cannot read %s: %w", args[1], withoutPath(err))
			}
			defer in.Close()
		}
		p, err := put(ctx, r, args[0], in, opts)
		if err != nil {
			return err
		}
		if !p.Inline && len(p.Holders) < p.Copies {
			printError("warning: stored %d of %d copies: the rest will be added when more nodes are eligible", len(p.Holders), p.Copies)
		}
		if p.DroppedWhere != "" {
			printError("warning: the version that this replaced had --where %s, which no longer holds: give it with each put, or keep it with \"michord rule set\"", shellQuote(p.DroppedWhere))
		}
		if r.json {
			return printJSON(p)
		}
		return printPointer(p.Pointer, p.Reasons)
	})
}

func put(ctx context.Context, r session, key string, in *os.File, opts michord.PutOptions) (p michord.Published, err error) {
	if opts.Size, err = bytesRemaining(in); err != nil {
		return p, err
	}
	if isTerminal(in) {
		printError("reading the body from the terminal: end it with Ctrl-D")
	}
	body := newProgressReader("put", in, opts.Size, in)
	defer body.erase()
	p, err = r.Put(ctx, key, body, opts)
	switch {
	case !errors.Is(err, michord.ErrInvalid):
	case body.err != nil && body.err != io.EOF: //nolint:errorlint // a wrapped EOF is a failure
		err = withoutKind(err)
	case opts.Size > 0 && (body.done > opts.Size || body.err != nil && body.done < opts.Size):
		err = fmt.Errorf("%s changed while it was read, so nothing was stored: put it again once it is complete", in.Name())
	}
	return p, err
}

// maxFakeSize is above the sizes that files under /proc and /sys report, which are not their
// real lengths. Only a larger size is trusted.
const maxFakeSize = 64 << 10

// bytesRemaining returns how much is left to read of f, or 0 if that is unknown.
func bytesRemaining(f *os.File) (int64, error) {
	info, err := f.Stat()
	switch {
	case err != nil:
		return 0, err
	case info.IsDir():
		return 0, fmt.Errorf("%s is a directory: put its files one by one, or an archive of it", f.Name())
	case !info.Mode().IsRegular() || info.Size() <= maxFakeSize:
		return 0, nil
	}
	at, err := f.Seek(0, io.SeekCurrent)
	return max(info.Size()-at, 0), err
}
