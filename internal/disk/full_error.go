package disk

import (
	"errors"
	"slices"
	"strings"
)

// boltGrowErrors begin the errors that bbolt returns when it cannot grow its file.
// It formats their causes with %s, so only the text of a cause is left.
var boltGrowErrors = []string{"file resize error: ", "file sync error: ", "mmap allocate error: "}

// isFull reports whether err means that the disk, or the user's quota, is full.
func isFull(err error) bool {
	if err == nil {
		return false
	}
	if slices.ContainsFunc(fullErrors, func(full error) bool { return errors.Is(err, full) }) {
		return true
	}
	for line := range strings.SplitSeq(err.Error(), "\n") { // errors.Join gives each error a line
		fromBolt := slices.ContainsFunc(boltGrowErrors, func(text string) bool { return strings.Contains(line, text) })
		if fromBolt && slices.ContainsFunc(fullErrors, func(full error) bool { return strings.HasSuffix(line, ": "+full.Error()) }) {
			return true
		}
	}
	return false
}
