package main

import (
	"fmt"
	"os"

	"github.com/spf13/pflag"

	"github.com/michord/michord"
	"github.com/michord/michord/topology"
)

// topologyFlags are the flags that name a file of round-trip times, and its unit.
type topologyFlags struct {
	file string
	unit topology.Unit
}

func (d *topologyFlags) define(flags *pflag.FlagSet) {
	flags.StringVar(&d.file, "topology", "", "take the delays from the round-trip times in `FILE`")
	d.defineUnit(flags)
}

func (d *topologyFlags) defineUnit(flags *pflag.FlagSet) {
	flags.StringVar((*string)(&d.unit), "unit", "", "the `UNIT` of the file's times: s, ms or us (default: detected)")
}

func (d topologyFlags) load() (*topology.Matrix, error) {
	unit, err := topology.ParseUnit(string(d.unit))
	if err != nil {
		return nil, err
	}
	m, err := topology.ReadFile(d.file, unit)
	if err != nil {
		return nil, withoutKind(err)
	}
	return m, nil
}

// read loads the matrix, and tells the user on standard error how it was understood. It
// returns nil if no file is named.
func (d topologyFlags) read() (*topology.Matrix, error) {
	switch {
	case d.file == "" && d.unit != "":
		return nil, michord.ErrInvalid.Errorf("--unit describes a file: give --topology too")
	case d.file == "":
		return nil, nil
	}
	m, err := d.load()
	if err != nil {
		return nil, err
	}
	fmt.Fprintf(os.Stderr, "%s has %d nodes, with round-trip times in %s.\n", quoteIfNeeded(d.file), m.Len(), m.Unit())
	for _, warning := range m.Warnings() {
		printError("warning: %s", warning)
	}
	if missing := m.MissingPairs(); missing > 0 {
		printError("warning: the times of %s are missing, and were estimated", plural(missing, "pair", "pairs"))
	}
	return m, nil
}
