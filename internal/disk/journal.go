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

// A record is one commit: the length of its ops (4 bytes), its checksum (4), and the
// ops. The checksum also covers the commit's number and the checksum before it,
// and the first of all is random. So nothing passes for the next record but the
// one that was written next: not an old record, and not a user's bytes inside one.
const recordHeader = 8

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// mark names a commit.
type mark struct {
	Number uint64 `cbor:"1,keyasint"`
	Sum    uint32 `cbor:"2,keyasint"`
}

func (m mark) next(ops []byte) mark {
	head := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(make([]byte, 0, 12), m.Number+1), m.Sum)
	return mark{m.Number + 1, crc32.Update(crc32.Checksum(head, castagnoli), castagnoli, ops)}
}

// journal is a file of records, written again from its start after each checkpoint.
// Flushing blocks that it already has changes no metadata, which is the fastest way.
type journal struct {
	path     string
	file     *os.File
	at, size int64
	// doubtful means that a record whose flush failed may be on the disk. Until it is
	// erased, the next record must replace it here, or it would pass for that one.
	doubtful bool
}

func journalPath(dir string, index int) string {
	return filepath.Join(dir, fmt.Sprint("michord.journal", index))
}

// openJournal does not create the file. Until create, a journal that is missing is empty.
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

// replay adds to l the records that follow its end, if the journal starts with them.
func (j *journal) replay(l *layer) error {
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
		l.logged, l.end = int(j.at), end
	}
}

// readRecord returns no ops if the next of so many bytes cannot be a record.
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

// record returns a group's record, in b if that has room, and its mark.
func (j *journal) record(b []byte, group []write, after mark, salt []byte) ([]byte, mark) {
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

// append returns once a record is durable. device may be nil.
func (j *journal) append(record []byte, device Device) error {
	if device != nil {
		if err := device.Journal(j.file.Name(), j.at); err != nil {
			return err
		}
	}
	end := j.at + int64(len(record))
	if err := fits(device, j.path, end); err != nil {
		return err
	}
	_, err := j.file.WriteAt(record, j.at)
	if err == nil {
		j.size = max(j.size, end)
		err = flushData(j.file, device)
		j.doubtful = err != nil
	}
	if err != nil {
		// A write that has failed should not come back after a restart.
		_, _ = j.file.WriteAt(make([]byte, recordHeader), j.at)
		return err
	}
	j.at = end
	return nil
}

// dispelDoubt durably erases a record whose flush failed, where there may never be
// room for the next record to replace it. It needs no new block.
func (j *journal) dispelDoubt(device Device) {
	if !j.doubtful || device != nil && device.Journal(j.file.Name(), j.at) != nil {
		return
	}
	keep := min(j.size, max(j.at, reserveBytes))
	if j.file.Truncate(keep) != nil {
		return
	}
	j.size = keep
	if _, err := j.file.WriteAt(make([]byte, min(recordHeader, keep-j.at)), j.at); err == nil {
		j.doubtful = flushData(j.file, device) != nil
	}
}

// rewind starts the journal again, once the database has all its records. It gives
// back the blocks that were lately not needed.
func (j *journal) rewind() {
	const slack = 4
	if keep := max(j.at, reserveBytes); j.size > slack*keep && j.file.Truncate(keep) == nil {
		j.size = keep
	}
	j.at = 0
}

// reserveBytes of each journal are for the deletes that get a node out of a disk
// that another program has filled.
const reserveBytes = 512 << 10

// reserve gives the journal those blocks, if it can. They are random, so that no
// file system compresses them.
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

// close takes nil too.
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
