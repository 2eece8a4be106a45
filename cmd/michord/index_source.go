package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/itemfile"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/rangeindex"
)

// itemSource is a file of items, and the flags that say how to read it.
type itemSource struct {
	path   string // "-" is standard input
	layout itemfile.Layout
	strict bool
	flags  *pflag.FlagSet
	// lastRead counts the rows that the last read accepted and skipped.
	lastRead itemfile.Tally
}

// codePageAliases has Windows' names for the code pages that the web calls otherwise.
var codePageAliases = map[string]string{"cp874": "windows-874", "cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5"}

func (s *itemSource) addFlags(to *pflag.FlagSet) {
	s.flags = pflag.NewFlagSet("", pflag.ContinueOnError)
	s.flags.StringVar(&s.layout.ID, "id-column", "", "the `HEADING` of the ids (default id, or else the row's number)")
	s.flags.StringVar(&s.layout.Key, "key-column", "", "the `HEADING` of int or string keys (default key)")
	s.flags.StringVar(&s.layout.Lat, "lat-column", "", "the `HEADING` of the latitudes (default lat, latitude or y)")
	s.flags.StringVar(&s.layout.Lon, "lon-column", "", "the `HEADING` of the longitudes (default lon, longitude, lng, long or x)")
	s.flags.Var(flagFunc(func(text string) error {
		s.layout.Header = strings.Split(strings.ReplaceAll(text, ", ", ","), ",")
		return nil
	}), "header", "the `HEADING,...` of each column, for a table that has no header")
	s.flags.Var(flagFunc(func(text string) error {
		marks := map[string]table.Mark{"point": table.PointMark, ".": table.PointMark, "comma": table.CommaMark, ",": table.CommaMark}
		if s.layout.DecimalMark = marks[strings.ToLower(text)]; s.layout.DecimalMark == 0 {
			return errors.New("it must be point or comma")
		}
		return nil
	}), "decimal-mark", "the table's decimal `MARK`, point or comma, where a key such as 1.000 leaves it in doubt")
	s.flags.Var(flagFunc(func(name string) (err error) {
		name = cmp.Or(codePageAliases[strings.ToLower(name)], name)
		if s.layout.Encoding, err = htmlindex.Get(name); err != nil {
			return errors.New("it must be a name such as windows-1251, iso-8859-2, shift_jis, gbk or euc-kr")
		}
		return nil
	}), "encoding", "the `CODEPAGE` of a file that is not Unicode (default windows-1252)")
	s.flags.BoolVar(&s.strict, "strict", false, "fail if any row of the file is skipped, or its encoding is guessed")
	to.AddFlagSet(s.flags)
}

// refuseFlags returns an error if any flag about reading the file was given. Call it when
// fileFlag, which names the file, was not.
func (s *itemSource) refuseFlags(fileFlag string) (err error) {
	s.flags.VisitAll(func(f *pflag.Flag) {
		if f.Changed {
			err = michord.ErrInvalid.Errorf("--%s says how to read a file: give %s too, or leave it out", f.Name, fileFlag)
		}
	})
	return err
}

func (s *itemSource) name() string {
	if s.path == "-" {
		return "standard input"
	}
	return s.path
}

func (s *itemSource) open(typ rangeindex.KeyType) (*os.File, error) {
	switch {
	case typ == rangeindex.Geo && s.layout.Key != "":
		return nil, michord.ErrInvalid.Errorf("the index's keys are places: use --lat-column and --lon-column, not --key-column")
	case typ != rangeindex.Geo && s.layout.Lat+s.layout.Lon != "":
		return nil, michord.ErrInvalid.Errorf("the index's keys are of type %s: use --key-column, not --lat-column or --lon-column", typ)
	case s.path == "":
		return nil, michord.ErrInvalid.Errorf("the file's name is empty: name one, or - for standard input")
	case s.path == "-":
		if isTerminal(os.Stdin) {
			printError("reading the items from the terminal: end them with Ctrl-D")
		}
		return os.Stdin, nil
	}
	f, err := os.Open(s.path)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", s.path, withoutPath(err))
	}
	return f, nil
}

// read calls each for every item in the file, and returns an error from each unchanged. It
// also fails if every row is skipped, since that is probably the wrong file.
func (s *itemSource) read(spec rangeindex.Spec, each func(rangeindex.Item) error) error {
	f, err := s.open(spec.Key)
	if err != nil {
		return err
	}
	if f != os.Stdin {
		defer f.Close()
	}
	var refusal error
	s.lastRead, err = itemfile.Read(f, spec, s.layout, func(item rangeindex.Item) error {
		refusal = each(item)
		return refusal
	})
	switch skipped := s.lastRead.Skips.Total(); {
	case refusal != nil:
		return refusal
	case err != nil:
		return withoutKind(fmt.Errorf("cannot read %s: %w", s.name(), withoutPath(err)))
	case skipped > 0 && s.lastRead.Accepted == 0:
		return fmt.Errorf("no row of %s is an item for an index of %s keys", s.name(), spec.Key)
	case skipped > 0 && s.strict:
		return fmt.Errorf("%s has %s, and --strict allows none", s.name(), plural(skipped, "bad row", "bad rows"))
	case s.lastRead.Guessed && s.strict:
		return fmt.Errorf("the encoding of %s is a guess, and --strict allows none", s.name())
	}
	return nil
}

// warn says what the last read guessed, and names the rows that it skipped.
func (s *itemSource) warn() {
	if s.lastRead.Guessed {
		printError("warning: %s is not Unicode, and was read as windows-1252: if it is in another code page, name that with --encoding", s.name())
	}
	for _, skip := range s.lastRead.Skips {
		printError("warning: %s: %v", s.name(), skip)
	}
}

// rowCounts says how many rows of a file were accepted, and why the others were skipped.
type rowCounts struct {
	Rows     int                  `json:"rows"`
	Accepted int                  `json:"accepted"`
	Skipped  map[table.Reason]int `json:"skipped"`
}

func (s *itemSource) counts() rowCounts {
	c := rowCounts{Rows: s.lastRead.Accepted + s.lastRead.Skips.Total(), Accepted: s.lastRead.Accepted, Skipped: map[table.Reason]int{}}
	for _, skip := range s.lastRead.Skips {
		c.Skipped[skip.Reason] = skip.Count
	}
	return c
}
