package disk

import (
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// A journal is a sequence of records, each of which is one commit:
//
//	length of the ops (4 bytes), checksum (4 bytes), ops
//
// The checksum also covers the commit's number and the previous commit's checksum, and the first
// checksum of a database is random. So the only bytes that pass for the next record are those
// that were written as the next record. An obsolete record from an earlier use of the journal
// does not, nor does a record from another database, or a user's value that imitates one. That is
// why a journal can be reused without being erased, and needs no marker at its end.
//
// A crash during an append leaves either the whole record or bytes that fail the checksum. In the
// first case the commit is replayed though it was never acknowledged, which is allowed. In the
// second, replay ends just before it. Earlier records are unaffected, since each was flushed
// before the next was written.

// recordHeader is the bytes of a record's length and checksum.
const recordHeader = 8

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// commitID identifies a commit by its number and its record's checksum.
type commitID struct {
	Number uint64 `cbor:"1,keyasint"`
	Sum    uint32 `cbor:"2,keyasint"`
}

// next returns the id of the commit with these ops that follows this one.
func (m commitID) next(ops []byte) commitID {
	head := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(make([]byte, 0, 12), m.Number+1), m.Sum)
	return commitID{m.Number + 1, crc32.Update(crc32.Checksum(head, castagnoli), castagnoli, ops)}
}

// journal is a file of records. After each checkpoint it is overwritten from its start rather
// than truncated, because flushing blocks that a file already has changes no metadata, and so
// is fastest.
type journal struct {
	path string
	file *os.File
	// at is the offset of the next record, and size the length of the file.
	at, size int64
	// mayHaveFailedRecord means that a record whose flush failed may be on the disk, at offset at.
	// The next commit has the same predecessor. If it went to the other journal, a replay could
	// take the failed record in its place, and lose it and all after it. So the journals do not
	// rotate until that record is durably overwritten or erased.
	mayHaveFailedRecord bool
}

func journalPath(dir string, index int) string {
	return filepath.Join(dir, fmt.Sprint("michord.journal", index))
}

// openJournal opens a journal without creating it. A missing journal is treated as empty until
// create is called.
func openJournal(path string) (*journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return &journal{path: path}, nil
	} else if err != nil {
		return nil, err
	}
	size, err := file.Seek(0, io.SeekEnd)
	return &journal{path: path, file: file, size: size}, err
}

func (j *journal) create() (err error) {
	if j.file == nil {
		j.file, err = os.OpenFile(j.path, os.O_RDWR|os.O_CREATE, 0o600)
	}
	return err
}

// replay applies the journal's records to l for as long as each follows l.end, starting with
// the first. It leaves j.at just after the last one applied.
func (j *journal) replay(l *memtable) error {
	in := bufio.NewReaderSize(io.NewSectionReader(j.file, 0, j.size), 64<<10)
	for j.at = 0; ; {
		ops, sum, err := readRecord(in, j.size-j.at)
		end := l.end.next(ops)
		if ops == nil || end.Sum != sum {
			return err
		}
		if err := decodeOps(ops, l.apply); err != nil {
			return err
		}
		j.at += int64(recordHeader + len(ops))
		l.journalBytes, l.end = int(j.at), end
	}
}

// readRecord reads one record, without verifying it, from an input that has left bytes
// remaining. It returns nil ops if what comes next cannot be a record.
func readRecord(in io.Reader, left int64) (ops []byte, sum uint32, err error) {
	var head [recordHeader]byte
	if left < recordHeader {
		return nil, 0, nil
	}
	if _, err := io.ReadFull(in, head[:]); err != nil {
		return nil, 0, err
	}
	length := int64(binary.BigEndian.Uint32(head[:]))
	if length == 0 || length > left-recordHeader {
		return nil, 0, nil
	}
	ops = make([]byte, length)
	if _, err := io.ReadFull(in, ops); err != nil {
		return nil, 0, err
	}
	return ops, binary.BigEndian.Uint32(head[4:]), nil
}

// encodeRecord returns the record that commits a group after the commit after, and the new
// commit's id. It reuses b if that has room.
func (j *journal) encodeRecord(b []byte, group []write, after commitID, salt []byte) ([]byte, commitID) {
	b = append(b[:0], make([]byte, recordHeader)...)
	for _, w := range group {
		b = w.batch.encode(b)
	}
	b = appendProof(b, salt, after.Number, j.at+int64(len(b)))
	end := after.next(b[recordHeader:])
	binary.BigEndian.PutUint32(b, uint32(len(b)-recordHeader))
	binary.BigEndian.PutUint32(b[4:], end.Sum)
	return b, end
}

// append writes a record, and returns once it is durable. device may be nil.
func (j *journal) append(record []byte, device Device) error {
	if device != nil {
		if err := device.Journal(j.file.Name(), j.at); err != nil {
			return err
		}
	}
	end := j.at + int64(len(record))
	if err := checkLimit(device, j.path, end); err != nil {
		return err
	}
	_, err := j.file.WriteAt(record, j.at)
	if err == nil {
		j.size = max(j.size, end)
		err = flushData(j.file, device)
		j.mayHaveFailedRecord = err != nil
	}
	if err != nil {
		// Erase the header, so that a write that was reported as failed is not replayed after a restart.
		// The erasure is not flushed: see mayHaveFailedRecord.
		_, _ = j.file.WriteAt(make([]byte, recordHeader), j.at)
		return err
	}
	j.at = end
	return nil
}

// eraseFailedRecord tries to durably erase a record whose flush failed, so that the journals
// can rotate. It is for a full disk, on which the next record may never fit. It needs no new
// block.
func (j *journal) eraseFailedRecord(device Device) {
	if !j.mayHaveFailedRecord || device != nil && device.Journal(j.file.Name(), j.at) != nil {
		return
	}
	keep := min(j.size, max(j.at, reserveBytes))
	if j.file.Truncate(keep) != nil {
		return
	}
	j.size = keep
	if _, err := j.file.WriteAt(make([]byte, min(recordHeader, keep-j.at)), j.at); err == nil {
		j.mayHaveFailedRecord = flushData(j.file, device) != nil
	}
}

// reset makes the next record go at the start of the journal. The file must durably have all
// the journal's records. If the journal is much longer than its last use needed, it is
// shortened.
func (j *journal) reset() {
	const excess = 4
	if keep := max(j.at, reserveBytes); j.size > excess*keep && j.file.Truncate(keep) == nil {
		j.size = keep
	}
	j.at = 0
}

// reserveBytes of each journal are allocated in advance, so that a node can still commit
// deletes when another program has filled the disk.
const reserveBytes = 512 << 10

// reserve extends the journal to reserveBytes, if it can. The bytes are random, so that no
// file system can compress them.
func (j *journal) reserve() {
	if j.size < reserveBytes {
		n, _ := io.CopyN(io.NewOffsetWriter(j.file, j.size), rand.Reader, reserveBytes-j.size)
		j.size += n
	}
}

func flushData(f *os.File, device Device) error {
	if device != nil {
		return device.Flush(f)
	}
	return syncData(f)
}

// close closes the journal, and deletes it if remove is set. j may be nil.
func (j *journal) close(remove bool) error {
	if j == nil || j.file == nil {
		return nil
	}
	err := j.file.Close()
	if remove {
		err = errors.Join(err, os.Remove(j.file.Name()))
	}
	return err
}
