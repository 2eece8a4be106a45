package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/michord/michord"
)

// maxLinks is how many symbolic links Linux follows.
const maxLinks = 40

// output is where a command writes its result. A regular file is replaced atomically, by
// renaming a temporary one. A device or a pipe must not be renamed over, and is written in
// place.
type output struct {
	path string
	// stream, if set, is this process's standard output or error.
	stream *os.File
	// direct means that path is written in place.
	direct bool
	// textOnly refuses a body with control characters, which a terminal would interpret.
	textOnly bool
	// old describes the existing file, if there is one. replaced is set once it has been replaced.
	old      fs.FileInfo
	replaced bool
}

// outputFlag is the flag -o, which names an output.
type outputFlag struct {
	path  string
	flags *pflag.FlagSet
}

func (f *outputFlag) define(flags *pflag.FlagSet, usage string) {
	f.flags = flags
	flags.StringVarP(&f.path, "output", "o", "", usage)
}

// use runs work on the chosen output. If that is a file to replace, a signal cancels the work
// instead of ending the process, so that the temporary file is removed.
func (f *outputFlag) use(ctx context.Context, work func(context.Context, *output) error) error {
	if f.path == "" && f.flags.Changed("output") {
		return michord.ErrInvalid.Errorf("-o is empty: name a file, or - for standard output")
	}
	out, err := chooseOutput(f.path)
	if err != nil {
		return err
	}
	if !out.replaces() {
		return work(ctx, out)
	}
	ctx, stop := interruptible(ctx)
	defer stop()
	if err = work(ctx, out); err != nil && !out.replaced && errors.Is(ctx.Err(), context.Canceled) {
		return fmt.Errorf("%w: %s is unchanged", errInterrupted, f.path)
	}
	return err
}

func chooseOutput(path string) (*output, error) {
	if path == "" || path == "-" {
		return &output{stream: os.Stdout, textOnly: path == "" && isTerminal(os.Stdout)}, nil
	}
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir(), os.IsPathSeparator(path[len(path)-1]):
		return nil, fmt.Errorf("cannot write %s: it is a directory, and -o needs the name of a file", path)
	case errors.Is(err, fs.ErrNotExist):
		return &output{path: followLinks(path)}, nil
	case err != nil:
		return nil, fmt.Errorf("cannot write %s: %w", path, withoutPath(err))
	}
	// /dev/stdout and the like may lead to a file that the shell has opened.
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if own, err := stream.Stat(); err == nil && os.SameFile(own, info) {
			return &output{stream: stream}, nil
		}
	}
	if !info.Mode().IsRegular() || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/") {
		return &output{path: path, direct: true}, nil
	}
	return &output{path: followLinks(path), old: info}, nil
}

// followLinks returns the file that a write to path would reach, even if it does not exist
// yet. It does not clean the path, since ".." after a symbolic link is not the directory
// before the link.
func followLinks(path string) string {
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		path = target
	}
	return path
}

func (o *output) replaces() bool { return o.stream == nil && !o.direct }
func (o *output) isStdout() bool { return o.stream == os.Stdout }

func (o *output) write(body io.Reader, length int64) error {
	if o.textOnly {
		return copyText(o.stream, body)
	}
	return o.writeWith(func(f *os.File) error { return copyBody(f, body, length) })
}

// writeWith calls content with the open output. If content fails, no file is replaced.
func (o *output) writeWith(content func(*os.File) error) error {
	switch {
	case o.stream != nil:
		return content(o.stream)
	case o.direct:
		f, err := os.OpenFile(o.path, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return o.wrapError(err)
		}
		return o.wrapError(cmp.Or(content(f), f.Close()))
	}
	err := o.replace(content)
	o.replaced = err == nil
	return o.wrapError(err)
}

func (o *output) replace(content func(*os.File) error) (err error) {
	mode := fs.FileMode(0o666)
	if o.old != nil {
		mode = o.old.Mode().Perm()
	}
	dir, _ := filepath.Split(o.path)
	f, err := os.OpenFile(dir+".michord-"+rand.Text()[:10]+".part", os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			f.Close()
			os.Remove(f.Name())
		}
	}()
	if o.old != nil {
		// This undoes the umask, on a file system that has modes.
		_ = f.Chmod(mode)
	}
	if err := content(f); err != nil {
		return err
	}
	// Without the sync, a power cut could leave the name on half a file.
	if err := cmp.Or(f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), o.path)
}

// wrapError makes an error name the user's file instead of the temporary one.
func (o *output) wrapError(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return fmt.Errorf("cannot write %s: %w", o.path, pathErr.Err)
	}
	return err
}

func copyBody(to *os.File, body io.Reader, length int64) error {
	p := newProgressReader("get", body, length, to)
	defer p.erase()
	_, err := io.Copy(to, p)
	return err
}

var errNotText = errors.New("the body is not plain text, and could upset the terminal: save it with -o FILE, or print it anyway with -o -")

// copyText copies body, and fails at the first character that is not plain text.
func copyText(to io.Writer, body io.Reader) error {
	in, out := bufio.NewReader(body), bufio.NewWriter(to)
	for {
		r, size, err := in.ReadRune()
		switch {
		case err == io.EOF: //nolint:errorlint // a wrapped EOF is a failure
			return out.Flush()
		case err != nil:
			return err
		case r == utf8.RuneError && size == 1, unicode.IsControl(r) && !strings.ContainsRune("\t\n\r", r):
			return errNotText
		}
		if _, err := out.WriteRune(r); err != nil {
			return err
		}
	}
}
