package node_test

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

// testdata/format-N.zip has the data directories of a ring of three, as a power
// cut left them under format N, and a manifest of what they hold. An archive is
// never made again: every later michord must read it. When disk.Version rises,
// add the next one with
//
//	go test ./node -run TestMakeFormatArchive -make-format
var makeFormat = flag.Bool("make-format", false, "write testdata/format-N.zip for the current disk format")

const (
	formatNodes  = 3
	manifestName = "manifest.json"
	// formatTTL runs in virtual time, which begins at the same instant in each test.
	formatTTL = 20 * time.Minute
)

type manifest struct {
	Made    time.Time
	Objects []michord.Pointer
	// Deleted is the last put that the ring took, so no pointer has a generation as high.
	Deleted michord.Pointer
}

// formatBody compresses well, and differs from one key to the next.
func formatBody(key string, size int64) []byte {
	return bytes.Repeat([]byte(key+"; "), int(size))[:size]
}

func formatArchive(version int) string {
	return filepath.Join("testdata", fmt.Sprintf("format-%d.zip", version))
}

func TestMakeFormatArchive(t *testing.T) {
	if !*makeFormat {
		t.Skip("it runs only with -make-format")
	}
	staging := t.TempDir()
	simtest.Run(t, formatNodes, zoned(2), func(r simtest.Ring) {
		var m manifest
		put := func(key string, size int64, opts michord.PutOptions) michord.Pointer {
			r.Put(r.Any(), key, formatBody(key, size), opts)
			return r.Stat(key)
		}
		put("file", large/2, michord.PutOptions{}) // which leaves bodies to reclaim
		m.Objects = []michord.Pointer{
			put("empty", 0, michord.PutOptions{}),
			put("expires/file", large, michord.PutOptions{TTL: formatTTL}),
			put("expires/inline", 100, michord.PutOptions{TTL: formatTTL}),
			put("file", large, michord.PutOptions{ContentType: "video/mp4"}),
			put("inline/é", 100, michord.PutOptions{ContentType: "text/plain"}),
			put("small", held, michord.PutOptions{}),
			put("small/placed", held, michord.PutOptions{Prefer: michord.PreferNear, Where: "zone=z0", Copies: 2}),
		}
		m.Deleted = put("deleted", held, michord.PutOptions{})
		r.Must(r.Any().Node().Delete(r.T.Context(), "deleted", michord.DeleteOptions{}))
		m.Made = time.Now()
		for _, h := range r.Hosts() {
			r.Must(errors.Join(h.Crash(), os.CopyFS(filepath.Join(staging, h.Config.Name), os.DirFS(h.Config.DataDir))))
		}
		text, err := json.MarshalIndent(m, "", "\t")
		r.Must(errors.Join(err, os.WriteFile(filepath.Join(staging, manifestName), text, 0o600)))
	})
	file, err := os.OpenFile(formatArchive(disk.Version), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		t.Fatal(err)
	}
	archive := zip.NewWriter(file)
	if err := errors.Join(archive.AddFS(os.DirFS(staging)), archive.Close(), file.Close()); err != nil {
		t.Fatal(err)
	}
}

// unpackFormat returns a directory that has a copy of an archive's contents.
func unpackFormat(t *testing.T, version int) (dir string, m manifest) {
	t.Helper()
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		t.Skip("a bbolt file is in the byte order of the machine that made it")
	}
	archive, err := zip.OpenReader(formatArchive(version))
	if err != nil {
		t.Fatal(err)
	}
	dir = t.TempDir()
	text, err := fs.ReadFile(archive, manifestName)
	if err := errors.Join(err, json.Unmarshal(text, &m), os.CopyFS(dir, archive), archive.Close()); err != nil {
		t.Fatal(err)
	}
	return dir, m
}

func TestEveryFormatIsRead(t *testing.T) {
	for version := 1; version <= disk.Version; version++ {
		t.Run(fmt.Sprint("format ", version), func(t *testing.T) {
			dir, m := unpackFormat(t, version)
			options := sim.Options{Configure: func(i int, cfg *node.Config) {
				time.Sleep(time.Until(m.Made.Add(time.Minute)))
				zoned(2).Configure(i, cfg)
				cfg.DataDir = filepath.Join(dir, cfg.Name)
			}}
			simtest.Run(t, formatNodes, options, m.check)
		})
	}
}

func (m manifest) check(r simtest.Ring) {
	ctx, n := r.T.Context(), r.Any().Node()
	page, err := n.List(ctx, michord.ListOptions{})
	if r.Must(err); len(page.Objects) != len(m.Objects) {
		r.T.Fatalf("the ring lists %+v, want %+v", page.Objects, m.Objects)
	}
	var copies, lasting int64
	for _, want := range m.Objects {
		body := formatBody(want.Key, want.Size)
		if got := r.Stat(want.Key); !reflect.DeepEqual(got, want) {
			r.T.Errorf("the pointer is %+v, want %+v", got, want)
		}
		for _, h := range r.Up() {
			r.Want(h, want.Key, body)
		}
		if got, err := simtest.Read(n.GetRef(ctx, want.Ref, michord.GetOptions{})); err != nil || !bytes.Equal(got, body) {
			r.T.Errorf("the ref of %q gave %d bytes: %v", want.Key, len(got), err)
		}
		if copies += int64(len(want.Holders)); want.Expires == nil {
			lasting += int64(len(want.Holders))
		}
	}
	wantHeld(r, copies)

	if p := r.Put(r.Any(), m.Deleted.Key, nil, michord.PutOptions{IfAbsent: true}); p.Generation <= m.Deleted.Generation {
		r.T.Errorf("a key deleted at generation %d came back at %d", m.Deleted.Generation, p.Generation)
	}

	if testing.Short() { // the ring is down for the wait, which then costs nothing
		for _, h := range r.Up() {
			r.Must(h.Stop())
		}
		time.Sleep(time.Until(m.Made.Add(formatTTL - 30*time.Second)))
		r.Must(errors.Join(tasks.Map(r.Hosts(), formatNodes, func(h *sim.Host) error { return h.Start(r.Soon()) })...))
		n = r.Any().Node()
	}
	time.Sleep(time.Until(m.Made.Add(formatTTL)))
	for _, p := range m.Objects {
		if _, err := n.Stat(ctx, p.Key, michord.StatOptions{}); errors.Is(err, michord.ErrNotFound) != (p.Expires != nil) {
			r.T.Errorf("%q, which expires at %v, gives %v at %v", p.Key, p.Expires, err, time.Now())
		}
	}
	wantHeld(r, lasting)
}

// contents returns the files under dir, by path.
func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var data []byte
		if err == nil && !entry.IsDir() {
			data, err = os.ReadFile(path)
		}
		files[path] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	dir, _ := unpackFormat(t, 1)
	dir = filepath.Join(dir, "n0")
	// Every format keeps its number here, so the names are spelled out.
	db, err := bbolt.Open(filepath.Join(dir, "michord.db"), 0o600, nil)
	if err != nil {
		t.Fatal(err)
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte("node")).Put([]byte("version"), binary.BigEndian.AppendUint32(nil, disk.Version+1))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		t.Fatal(err)
	}

	before := contents(t, dir)
	n, err := node.Start(t.Context(), node.Config{DataDir: dir, Listen: "127.0.0.1:0"})
	if err == nil {
		t.Fatal("the node started", n.Close())
	}
	for _, part := range []string{dir, fmt.Sprint("has format ", disk.Version+1), fmt.Sprint("reads up to ", disk.Version), "run a newer one"} {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("the error %q does not say %q", err, part)
		}
	}
	if !maps.Equal(contents(t, dir), before) {
		t.Error("the data directory was changed")
	}
}
