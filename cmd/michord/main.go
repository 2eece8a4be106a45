// Command michord runs a node of a ring, and stores and reads objects through one.
//
// This package only parses flags and prints results. Each command is in the file of its name,
// and the subcommands of a group share a prefix, as in index_load.go and bench_churn.go. Commands
// that call a node are built with clientCommand (client.go). Text that came from a ring or a
// file is printed through print.go, which makes it safe for a terminal.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/env/build"
)

const (
	exitFailed    = 1
	exitUsage     = 2
	exitNotFound  = 3
	exitCondition = 4
)

func main() {
	// A node logs its own warning about small UDP buffers, so quic-go's would be a duplicate.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	os.Exit(run())
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "michord",
		Short: "A Chord ring that separates finding an object from placing it",
		Example: `  michord demo --keep
  michord serve --data /var/lib/michord
  michord put maps/paris.pbf paris.pbf --prefer near`,
		Version:       build.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(
		demoCommand(), serveCommand(), putCommand(), getCommand(),
		statCommand(), rmCommand(), lsCommand(), watchCommand(), statusCommand(),
		ruleCommand(), leaveCommand(), forgetCommand(), indexCommand(), beaconsCommand(), topologyCommand(), benchCommand(), versionCommand(),
	)
	declareJSONFlag(root)
	addCompletion(root)
	return root
}

func run() int {
	root := rootCommand()
	root.SetArgs(protectNegativeKey(root, os.Args[1:]))
	// Cobra's usage errors have no type of their own, but they all occur before this hook runs.
	parsed := false
	root.PersistentPreRun = func(*cobra.Command, []string) { parsed = true }

	cmd, err := root.ExecuteC()
	switch {
	case err == nil:
		return 0
	case !parsed:
		printError("%v\nSee %q.", err, cmd.CommandPath()+" --help")
		return exitUsage
	}
	printError("%v", err)
	return exitStatus(err)
}

// groupCommand returns a command that only holds other commands. Its help shows the first
// example of each.
func groupCommand(name, short string, commands ...*cobra.Command) *cobra.Command {
	var examples []string
	for _, c := range commands {
		first, _, _ := strings.Cut(c.Example, "\n")
		examples = append(examples, first)
	}
	cmd := &cobra.Command{
		Example: strings.Join(examples, "\n"),
		Use:     name,
		Short:   short,
		// Cobra checks a command's arguments only if it has something to run.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	declareJSONFlag(cmd)
	cmd.AddCommand(commands...)
	return cmd
}

// declareJSONFlag tells a parent command that --json takes no value. Otherwise, in "--json
// stat", Cobra would take the subcommand for the flag's value.
func declareJSONFlag(parent *cobra.Command) {
	parent.Flags().Bool("json", false, "")
	parent.Flags().Lookup("json").Hidden = true
}

// exitStatus returns the process's exit status for an error.
func exitStatus(err error) int {
	switch michord.KindOf(err) {
	case michord.ErrInvalid:
		return exitUsage
	case michord.ErrNotFound:
		return exitNotFound
	case michord.ErrCondition:
		return exitCondition
	}
	return exitFailed
}

// withoutKind returns err without its michord.Kind, so that the exit status is exitFailed. Use
// it where the kind would be misleading, as when ErrInvalid describes a bad file and not wrong
// usage.
func withoutKind(err error) error { return errors.New(err.Error()) }

// argCount accepts from least to most arguments. Its error shows the command's usage line.
func argCount(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing: use %s", cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("the argument %.60q is one too many: use %s", args[most], cmd.UseLine())
		}
		return nil
	}
}

var errInterrupted = errors.New("interrupted")

// interruptible returns a context that the first signal cancels, for a command that has
// something to clean up. A second signal ends the process.
func interruptible(parent context.Context) (context.Context, context.CancelFunc) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	// A write to a closed pipe then returns an error, instead of killing the process.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(parent, signals...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
