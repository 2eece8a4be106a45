package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// driveFile is one file of an import.
type driveFile struct {
	path string
	// bytes is zero where it is unknown.
	bytes int64
	// named is false for a file that only lies in a folder, and may be anything.
	named bool
}

// findDriveFiles returns the files that are named, and the visible ones in and below
// the folders, in order of their names.
func findDriveFiles(arguments []string) (files []driveFile, err error) {
	for _, path := range arguments {
		if path == "-" {
			files = append(files, driveFile{path: path, named: true})
			continue
		}
		found, err := driveFilesAt(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", shown(path), err)
		}
		files = append(files, found...)
	}
	return files, nil
}

func driveFilesAt(root string) (files []driveFile, err error) {
	if info, err := os.Stat(root); err != nil {
		return nil, withoutPath(err)
	} else if !info.IsDir() {
		return []driveFile{{root, info.Size(), true}}, nil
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
			files = append(files, driveFile{path: path, bytes: info.Size()})
		}
		return err
	})
	if err == nil && files == nil {
		err = errors.New("the folder has no files")
	}
	return files, err
}
