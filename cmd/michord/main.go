// Command michord runs a node of a ring, and stores and reads objects through one.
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
	// A node words its own notice of small buffers. Without this there are two.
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
		statCommand(), rmCommand(), lsCommand(), statusCommand(),
		leaveCommand(), forgetCommand(), indexCommand(), beaconsCommand(), topologyCommand(), benchCommand(), versionCommand(),
	)
	passJSON(root)
	addCompletion(root)
	return root
}

func run() int {
	root := rootCommand()
	root.SetArgs(protectNegativeKey(root, os.Args[1:]))
	// Cobra's own errors, which have no type, all come before this hook.
	understood := false
	root.PersistentPreRun = func(*cobra.Command, []string) { understood = true }

	cmd, err := root.ExecuteC()
	switch {
	case err == nil:
		return 0
	case !understood:
		complain("%v\nSee %q.", err, cmd.CommandPath()+" --help")
		return exitUsage
	}
	complain("%v", err)
	return exitStatus(err)
}

// groupCommand only holds other commands, and shows the first example of each.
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
		// Cobra checks the arguments only of a command that runs.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	passJSON(cmd)
	cmd.AddCommand(commands...)
	return cmd
}

// passJSON tells a parent that --json takes no value, or "--json stat" would
// hide the command.
func passJSON(parent *cobra.Command) {
	parent.Flags().Bool("json", false, "")
	parent.Flags().Lookup("json").Hidden = true
}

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

// failure strips err's kind, where that would blame the command line for what
// is wrong with a file.
func failure(err error) error { return errors.New(err.Error()) }

// takes accepts least to most arguments, and otherwise shows the command's form.
func takes(least, most int) cobra.PositionalArgs {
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

// interruptible is for a command with something to clean up. The first signal
// ends the context, and a second one the process.
func interruptible(parent context.Context) (context.Context, context.CancelFunc) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	// A closed pipe is then an error to handle, and not sudden death.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(parent, signals...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
