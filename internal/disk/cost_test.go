package disk

import (
	"crypto/sha256"
	"fmt"
	"testing"
)

const costRows, costValue = 1_000_000, 150

func costKey(i int) []byte { return fmt.Appendf(nil, "%x", sha256.Sum224(fmt.Append(nil, i)))[:32] }

// BenchmarkMillionRows flushes nothing, so it measures the processor's part.
func BenchmarkMillionRows(b *testing.B) {
	must := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	dir, d := b.TempDir(), &device{free: 1 << 40, total: 1 << 40}
	var db *DB
	var err error
	cycle := func(rows int) {
		db, err = Open(dir, d, quiet)
		must(err)
		for i := 0; i < rows; {
			var batch Batch
			for end := min(i+100, rows); i < end; i++ {
				batch.Put("rows", costKey(i), make([]byte, costValue))
			}
			must(db.Write(&batch))
		}
		must(db.Close())
	}
	b.Run("put", func(b *testing.B) { // with the checkpoints
		for b.Loop() {
			cycle(costRows)
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*costRows), "ns/row")
	})
	b.Run("open", func(b *testing.B) {
		for b.Loop() {
			cycle(0)
		}
		b.ReportMetric(float64(db.Size())/1e6, "MB")
	})
	db, err = Open(dir, d, quiet)
	must(err)
	defer db.Close()
	for name, first := range map[string]int{"hit": 0, "miss": costRows} {
		keys := make([][]byte, 1<<16)
		for i := range keys {
			keys[i] = costKey(first + i)
		}
		b.Run(name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if value, err := db.Get("rows", keys[i%len(keys)]); err != nil || (value == nil) != (first > 0) {
					b.Fatal(len(value), err)
				}
			}
		})
	}
}

func BenchmarkChecksum(b *testing.B) {
	for bucket, size := range map[string]int{"rows": costValue, bodyBucket: 30_000} {
		rows, key := codecOf(bucket), costKey(0)
		value := make([]byte, size)
		stored, _ := rows.encode(key, value)
		b.Run(fmt.Sprint("encode ", size), func(b *testing.B) {
			for b.Loop() {
				rows.encode(key, value)
			}
		})
		b.Run(fmt.Sprint("verify ", size), func(b *testing.B) {
			for b.Loop() {
				rows.verify(key, stored)
				rows.value(key, stored)
			}
		})
	}
}
