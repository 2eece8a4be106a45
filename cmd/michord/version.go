package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/env/build"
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
	// Levels are the feature levels of the rings that it can be a member of.
	Levels []int `json:"levels"`
}

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Show this build's version, and its formats and feature levels",
		Example: "  michord version --json",
		Args:    argCount(0, 0),
		RunE: func(*cobra.Command, []string) error {
			v := versionReport{
				Version: build.Version(), Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH,
				DataFormat: disk.Version, Protocol: wire.Protocol,
			}
			for level := range wire.TopLevel {
				v.Levels = append(v.Levels, level+1)
			}
			if asJSON {
				return printJSON(v)
			}
			return printLines([]string{
				fmt.Sprintf("michord %s (%s, %s), data format %d, protocol %s", v.Version, v.Go, v.Platform, v.DataFormat, v.Protocol),
				fmt.Sprintf("feature levels 1 to %d", wire.TopLevel),
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}
