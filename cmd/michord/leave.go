package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

func leaveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "leave",
		Short: "Hand all that a node keeps to the others, and end it",
		Long: `Have the node at --node hand its pointers and bodies to the others, and leave the
ring for good. It serves meanwhile, and its process ends once it has left.

Ctrl-C only stops the watching. To make the node stay, restart it.`,
		Example: "  michord leave --node http://127.0.0.1:7481",
		Args:    argCount(0, 0),
	}
	return clientCommand(cmd, func(ctx context.Context, r session, _ []string) error {
		ctx, stop := interruptible(ctx)
		defer stop()
		var view drainView
		err := r.Leave(ctx, view.show)
		view.progress.erase()
		switch {
		case err != nil:
			return err
		case r.json:
			return printJSON(view.last)
		}
		_, err = fmt.Println("The node has left the ring, and its process is ending.")
		return err
	})
}

// drainView shows the progress of a node that is leaving.
type drainView struct {
	progress jobProgress
	last     michord.Drain
	// total is the greatest number of arcs and objects that any report has had left to move.
	total int64
	// lastStuck has the reasons that were last printed for the drain being stuck, and lastStuckAt
	// when that was.
	lastStuck   []string
	lastStuckAt time.Time
}

func (v *drainView) show(d michord.Drain) {
	v.last = d
	if d.Left {
		return
	}
	if len(d.Stuck) > 0 && !slices.Equal(d.Stuck, v.lastStuck) && time.Since(v.lastStuckAt) >= progressLineInterval {
		v.lastStuck, v.lastStuckAt = d.Stuck, time.Now()
		v.progress.erase()
		printError("the node is stuck, and keeps trying:\n%s", strings.Join(bulleted(d.Stuck), "\n"))
	}
	remaining := int64(d.Arcs) + d.Objects
	v.total = max(v.total, remaining)
	v.progress.show(v.total-remaining, v.total, fmt.Sprintf("leaving: %s and %s (%s) to go",
		plural(d.Arcs, "arc", "arcs"), plural(int(d.Objects), "object", "objects"), formatSize(d.Bytes)))
}
