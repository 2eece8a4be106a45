package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

const indexKindHelp = `Kinds:
  pht   a prefix hash tree, whose leaves split and merge; it stores each item once
  dast  a fixed tree of segments, which trades accuracy of results for fewer gets
  dst   a fixed binary tree of segments
  rdht  a linked list with long pointers, and an object for each item; it has no delete`

// warpSampleKeys is the size of the sample for --warp. It is many times the number of
// quantiles that an index keeps.
const warpSampleKeys = 20_000

func indexCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME --key int|string|geo",
		Short: "Create an empty index",
		Long:  "Create an empty index. Its settings cannot be changed later.\n\n" + indexKindHelp,
		Example: `  michord index create cities --key geo --curve hilbert
  michord index create ports --key int --bits 16 --kind dast`,
		Args: argCount(1, 1),
	}
	var (
		spec   rangeindex.Spec
		where  []string
		sample itemSource
	)
	flags := cmd.Flags()
	flags.StringVar((*string)(&spec.Key), "key", "", "the `TYPE` of the keys: int, string or geo")
	flags.StringVar((*string)(&spec.Kind), "kind", "", "the `KIND` of index: pht, dast, dst or rdht (default pht)")
	flags.Var(countFlag(&spec.Bits), "bits", "limit int keys to 0 through 2^`D`-1; for other keys, the depth of a dast or dst")
	flags.Var(countFlag(&spec.Block), "block", fmt.Sprintf("keep at most `B` items in one object (default %d)", rangeindex.DefaultBlock))
	flags.StringVar((*string)(&spec.Curve), "curve", "", "order places along this `CURVE`: z, hilbert or gray (default z)")
	flags.BoolVar(&spec.Staggered, "staggered", false, "split or merge a pht by one level for each item written")
	flags.Var(countFlag(&spec.Fanout), "fanout", fmt.Sprintf("give a dast's segments `M` children (default %d)", rangeindex.DefaultFanout))
	flags.Var(countFlag(&spec.Level), "level", fmt.Sprintf("keep a dast's items from level `N` down, where the root's is 1 (default %d)", rangeindex.DefaultLevel))
	flags.Var(durationFlag(&spec.TTL), "ttl", "expire each item this `DURATION` after it was last added")
	flags.StringVar((*string)(&spec.Prefer), "prefer", "", "the `PREFERENCE` that places the index's objects, as in put (default auto)")
	flags.Var(listFlag(&where), "where", "store items only on nodes whose zone, name or tags match all of `K=V,...`")
	flags.Var(countFlag(&spec.Copies), "copies", fmt.Sprintf("keep `N` copies of each object (default %d)", michord.DefaultCopies))
	flags.StringVar(&sample.path, "warp", "", "even out keys that are distributed like those in this `FILE`, which is read as by load")
	sample.addFlags(flags)

	return clientCommand(cmd, func(ctx context.Context, r session, args []string) (err error) {
		switch spec.Where = strings.Join(where, ","); {
		case spec.Key != rangeindex.Int && spec.Key != rangeindex.String && spec.Key != rangeindex.Geo:
			return michord.ErrInvalid.Errorf("say what the keys are: give --key int, --key string or --key geo")
		case spec.Where == "" && flags.Changed("where"):
			return michord.ErrInvalid.Errorf("--where is empty: write it like zone=eu,disk=ssd, or leave it out")
		case flags.Changed("warp"):
			spec.Warp, err = sampleKeys(&sample, spec)
		default:
			err = sample.refuseFlags("--warp")
		}
		if err != nil {
			return err
		}
		index, err := rangeindex.Create(ctx, r, args[0], spec, rangeindex.Options{})
		switch {
		case err != nil:
			return err
		case r.json:
			return printJSON(api.Describe(index))
		}
		return printSettings(api.Describe(index), nil)
	})
}

// sampleKeys draws a uniform sample from a file of any length, by reservoir sampling. The seed
// is fixed, so the same file gives the same sample.
func sampleKeys(source *itemSource, spec rangeindex.Spec) (sample []rangeindex.Key, err error) {
	random, seen := rand.New(rand.NewPCG(1, 1)), 0
	err = source.read(spec, func(item rangeindex.Item) error {
		if seen++; seen <= warpSampleKeys {
			sample = append(sample, item.Key)
		} else if i := random.IntN(seen); i < warpSampleKeys {
			sample[i] = item.Key
		}
		return nil
	})
	source.warn()
	if err == nil && sample == nil {
		err = fmt.Errorf("%s has no keys to warp by", source.name())
	}
	return sample, err
}
