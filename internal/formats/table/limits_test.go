package table

import (
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
)

// infiniteReader repeats its text for good, so only a limit can stop its reader.
type infiniteReader struct {
	text string
	read int
}

func (e *infiniteReader) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.read%len(e.text):])
	e.read += n
	return n, nil
}

func TestRefusals(t *testing.T) {
	valid := gzipped("a,1\nb,2\n")
	for _, tt := range []struct {
		name string
		file io.Reader
		want string
	}{
		{"workbook", strings.NewReader("PK\x03\x04rest"), "save the sheet as CSV"},
		{"LFS pointer", strings.NewReader("version https://git-lfs.github.com/spec/v1\n"), "git lfs pull"},
		{"image", strings.NewReader("\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x01\x10\x00\x00\x02\x08\x06"), "binary data"},
		{"database", strings.NewReader("SQLite format 3\x00\x10\x00"), "export it as CSV"},
		{"tar", strings.NewReader(gzipped("a.csv" + strings.Repeat("\x00", 252) + "ustar\x0000a,1\n")), "tar archive"},
		{"endless NULs", &infiniteReader{text: strings.Repeat("\x00", 4096)}, "more than 16 MiB of NUL bytes"},
		{"gzip header alone", strings.NewReader(valid[:10]), "gzip data is cut short"},
		{"gzip with a wrong checksum", strings.NewReader(valid[:len(valid)-8] + "12345678"), "checksum"},
		{"gzip bomb", &infiniteReader{text: gzipped(strings.Repeat(strings.Repeat(" ", 1023)+"\n", 1024))}, "expands more than 200 times"},
		{"endless line", &infiniteReader{text: strings.Repeat("x", 4096)}, "line 1 is longer than 1 MiB"},
		{"wide row", strings.NewReader("1,2\n" + strings.Repeat("1,", maxCells+1)), "line 2 has more than 16384 cells"},
		{"failing disk", io.MultiReader(strings.NewReader(strings.Repeat("a,1\n", 2000)), iotest.ErrReader(errors.New("bad sector"))), "after line 2000: bad sector"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			if _, err := readAll(tt.file); err == nil || !strings.Contains(err.Error(), tt.want) {
				t.Errorf("got %v, want %q", err, tt.want)
			}
		})
	}
}

func TestSizeIsCountedAfterDecompression(t *testing.T) {
	file := gzipped(strings.Repeat("a,1\n", 1<<18))
	for limit, fits := range map[int64]bool{1 << 20: true, 1<<20 - 1: false} {
		text, err := Decode(strings.NewReader(file), limit)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := io.Copy(io.Discard, text); (err == nil) != fits {
			t.Errorf("1 MiB under a limit of %d bytes gave %v", limit, err)
		}
	}
}

func TestPaddingIsNoLine(t *testing.T) {
	rows, err := readAll(strings.NewReader("a,1\nb,2" + strings.Repeat("\x00", 2*maxLineBytes)))
	if err != nil || len(rows) != 2 || rows[1][1] != "2" {
		t.Errorf("got %q, %v", rows, err)
	}
}

func TestMemoryIsFlat(t *testing.T) {
	filler := strings.Repeat("x", 100)
	r, err := open(io.MultiReader(strings.NewReader("name,lat,lon\n"), &infiniteReader{text: `"` + filler + ",1,2\n" + filler + ",3,4\nshort\n"}))
	if err != nil {
		t.Fatal(err)
	}
	records, err := r.Records(placeColumns...)
	if err != nil {
		t.Fatal(err)
	}
	heapAfter := func(rows int) int64 {
		for range rows {
			if _, err := records.Next(); err != nil {
				t.Fatal(err)
			}
		}
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heapAfter(1000)
	if growth := heapAfter(30_000) - before; growth > 256<<10 {
		t.Errorf("3 MB of rows left %d bytes on the heap", growth)
	}
	runtime.KeepAlive(records)
}
