package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/michord/michord/internal/formats/table"
)

const maxTextFileBytes = 1 << 20

// readText returns a small file's text, less what editors and shells add to
// it: the encoding, a byte-order mark, the kind of line end, space around it.
func readText(what, path string) (string, error) {
	text, err := decodeFile(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the %s in %s: %w", what, path, withoutPath(err))
	}
	if text = tidy(text); text == "" {
		return "", fmt.Errorf("%s is empty: it should hold the %s", path, what)
	}
	return text, nil
}

func tidy(text string) string {
	return strings.TrimSpace(strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(text))
}

func decodeFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	decoded, err := table.Decode(f, maxTextFileBytes)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(decoded)
	return string(text), err
}

// withoutPath is for a message that names the file in its own words.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
