package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/michord/michord/internal/build"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
)

// versionReport is what version --json prints.
type versionReport struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
	// These decide which directories it opens, and which nodes it can join.
	DataFormat int    `json:"data_format"`
	Protocol   string `json:"protocol"`
}

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Show this build's version, and those of its formats",
		Example: "  michord version --json",
		Args:    takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			v := versionReport{build.Version(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH, disk.Version, wire.Protocol}
			if asJSON {
				return printJSON(v)
			}
			return printLines([]string{fmt.Sprintf("michord %s (%s, %s), data format %d, protocol %s", v.Version, v.Go, v.Platform, v.DataFormat, v.Protocol)})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}
