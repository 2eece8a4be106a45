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

// readText returns the text of a small file, such as a secret. It undoes what editors and
// shells add: the encoding, a byte-order mark, the kind of line end, and surrounding space.
// what names the content in errors.
func readText(what, path string) (string, error) {
	text, err := decodeFile(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the %s in %s: %w", what, path, withoutPath(err))
	}
	if text = normalizeText(text); text == "" {
		return "", fmt.Errorf("%s is empty: it should hold the %s", path, what)
	}
	return text, nil
}

func normalizeText(text string) string {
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

// withoutPath removes the operation and path from an error, for a message that already names
// the file.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
