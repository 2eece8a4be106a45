package disk

import (
	"os"
	"runtime"
)

// Sync makes the contents of a file in the data directory durable.
func (db *DB) Sync(f *os.File) error {
	if db.options.NoSync {
		return nil
	}
	return Explain(f.Sync())
}

// SyncDir makes the names in a directory durable. Windows has no such call,
// and journals them itself.
func (db *DB) SyncDir(dir string) error {
	if db.options.NoSync || runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	return db.Sync(f)
}
