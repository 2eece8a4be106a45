package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// importFile is one file of an import.
type importFile struct {
	path string
	// bytes is zero where it is unknown.
	bytes int64
	// named is true for a file on the command line. One that was only found in a folder may be
	// anything, and is skipped with a warning if it holds no beacons.
	named bool
}

// findImportFiles returns the files that are named, and the visible ones in and below
// the folders, in order of their names.
func findImportFiles(arguments []string) (files []importFile, err error) {
	for _, path := range arguments {
		if path == "-" {
			files = append(files, importFile{path: path, named: true})
			continue
		}
		found, err := importFilesAt(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", quoteIfNeeded(path), err)
		}
		files = append(files, found...)
	}
	return files, nil
}

func importFilesAt(root string) (files []importFile, err error) {
	if info, err := os.Stat(root); err != nil {
		return nil, withoutPath(err)
	} else if !info.IsDir() {
		return []importFile{{root, info.Size(), true}}, nil
	}
	// The separator makes the walk enter a root that is a symbolic link.
	root += string(filepath.Separator)
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || path == root:
			return err
		case strings.HasPrefix(entry.Name(), "."):
			if entry.IsDir() {
				return filepath.SkipDir
			}
			return nil
		}
		info, err := os.Stat(path)
		if err == nil && info.Mode().IsRegular() {
			files = append(files, importFile{path: path, bytes: info.Size()})
		}
		return err
	})
	if err == nil && files == nil {
		err = errors.New("the folder has no files")
	}
	return files, err
}
