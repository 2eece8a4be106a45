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
		Args:    takes(0, 0),
	}
	return clientCommand(cmd, func(ctx context.Context, r remote, _ []string) error {
		ctx, stop := interruptible(ctx)
		defer stop()
		var view drainView
		err := r.Leave(ctx, view.show)
		view.gauge.erase()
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

// drainView shows the reports of a node that is leaving.
type drainView struct {
	gauge gauge
	last  michord.Drain
	// most is the most arcs and objects that any report has counted.
	most int64
	// told is why the drain was last said to be stuck, and toldAt when.
	told   []string
	toldAt time.Time
}

func (v *drainView) show(d michord.Drain) {
	if v.last = d; d.Left {
		return
	}
	if len(d.Stuck) > 0 && !slices.Equal(d.Stuck, v.told) && time.Since(v.toldAt) >= linePause {
		v.told, v.toldAt = d.Stuck, time.Now()
		v.gauge.erase()
		complain("the node is stuck, and keeps trying:\n%s", strings.Join(bulleted(d.Stuck), "\n"))
	}
	remaining := int64(d.Arcs) + d.Objects
	v.most = max(v.most, remaining)
	v.gauge.show(v.most-remaining, v.most, fmt.Sprintf("leaving: %s and %s (%s) to go",
		counted(d.Arcs, "arc", "arcs"), counted(int(d.Objects), "object", "objects"), size(d.Bytes)))
}
