package upgradetest

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

const (
	releaseCommit = "0ea6f29"
	moduleRoot    = "../../.."
)

// binary is the path of a michord command.
type binary string

func buildCurrent(t *testing.T) binary { return build(t, moduleRoot) }

// buildRelease builds the first release from git's history, or skips the test.
func buildRelease(t *testing.T) binary {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("it stops nodes with SIGTERM")
	}
	if out, err := exec.Command("git", "-C", moduleRoot, "cat-file", "-e", releaseCommit+"^{commit}").CombinedOutput(); err != nil {
		t.Skipf("it needs git, and a history that has commit %s: %v: %s", releaseCommit, err, out)
	}
	archive, err := exec.Command("git", "-C", moduleRoot, "archive", "--format=tar", releaseCommit).Output()
	if err != nil {
		t.Fatalf("git archive: %v", err)
	}
	source := t.TempDir()
	if err := unpack(archive, source); err != nil {
		t.Fatal(err)
	}
	return build(t, source)
}

func unpack(archive []byte, dir string) error {
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		header, err := files.Next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case header.Typeflag != tar.TypeReg:
			continue
		}
		path := filepath.Join(dir, header.Name)
		content, err := io.ReadAll(files)
		if err := errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
			return err
		}
	}
}

func build(t *testing.T, source string) binary {
	t.Helper()
	path := filepath.Join(t.TempDir(), "michord")
	if out, err := exec.Command("go", "build", "-C", source, "-buildvcs=false", "-o", path, "./cmd/michord").CombinedOutput(); err != nil {
		t.Fatalf("go build in %s: %v\n%s", source, err, out)
	}
	return binary(path)
}

// command returns a command that inherits none of the caller's own settings for michord.
func (b binary) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, string(b), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "MICHORD_") })
	cmd.Env = append(cmd.Env, "MICHORD_SECRET=a secret of the test's ring")
	return cmd
}

// run returns all that a client command prints.
func (b binary) run(ctx context.Context, node string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	cmd := b.command(ctx, args...)
	cmd.Env = append(cmd.Env, "MICHORD_NODE="+node)
	out, err := cmd.CombinedOutput()
	return string(out), err
}
