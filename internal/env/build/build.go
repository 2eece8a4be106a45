// Package build tells which build of michord this is.
package build

import (
	"runtime/debug"
	"slices"
)

const module = "github.com/michord/michord"

// Version is the commit's tag, or else the pseudo-version that Go derives
// from it. In a program that embeds a node it is that of the module.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range slices.Concat([]*debug.Module{&info.Main}, info.Deps) {
			if m.Path == module && m.Version != "" {
				return m.Version
			}
		}
	}
	return "(devel)"
}
