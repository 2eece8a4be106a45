package disk

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
)

// A record that fails its checksum is a torn tail if its commit was never flushed, and
// damage if it was. A proof tells them apart: it says that the commits up to a number
// were flushed. Each record ends with one for the commit before it, and the last commit
// gets one, unflushed, after its record. It gets another in the other journal, since damage
// that takes the end of a journal takes the proofs there too.
//
// A proof is an op whose value is that number and a hash of the database's salt, the number
// and the proof's own offset. It can be found however much is damaged before it. Users do not
// know the salt, and an old proof is of a commit that the database has.
const proofSize = 4 + 8 + 8

var proofStart = []byte{byte(opProof), 0, 0, proofSize - 4}

func appendProof(to, salt []byte, number uint64, offset int64) []byte {
	hashed := binary.BigEndian.AppendUint64(append(make([]byte, 0, 64), salt...), number)
	hash := sha256.Sum256(binary.BigEndian.AppendUint64(hashed, uint64(offset)))
	return append(binary.BigEndian.AppendUint64(append(to, proofStart...), number), hash[:8]...)
}

// proveLast writes the proofs of the last commit.
func (db *DB) proveLast() (err error) {
	for _, j := range db.journals {
		err = errors.Join(err, j.prove(db.salt, db.newer.end.Number, db.device))
	}
	return err
}

// prove writes a proof where the next record will replace it, behind a header that ends a replay.
func (j *journal) prove(salt []byte, number uint64, device Device) error {
	b := appendProof(make([]byte, recordHeader), salt, number, j.at+recordHeader)
	if err := fits(device, j.path, j.at+int64(len(b))); err != nil {
		return err
	}
	n, err := j.file.WriteAt(b, j.at)
	j.size = max(j.size, j.at+int64(n))
	return err
}

// provesMore reports whether the journal shows that a commit after last was flushed. It follows replay.
func (j *journal) provesMore(salt []byte, last mark) (bool, error) {
	if more, err := j.continues(last); more || err != nil || salt == nil {
		return more, err
	}
	const stride = 1 << 20
	buffer := make([]byte, min(j.size, stride+proofSize))
	for start := int64(0); start < j.size; start += stride {
		part := buffer[:min(int64(len(buffer)), j.size-start)]
		if _, err := j.file.ReadAt(part, start); err != nil {
			return false, err
		}
		for at := 0; ; at++ {
			found := bytes.Index(part[at:], proofStart)
			if at += found; found < 0 || at+proofSize > len(part) {
				break
			}
			number := binary.BigEndian.Uint64(part[at+len(proofStart):])
			if number > last.Number && bytes.HasPrefix(part[at:], appendProof(nil, salt, number, start+int64(at))) {
				return true, nil
			}
		}
	}
	return false, nil
}

// continues is for the records of format 2, which have no proofs. It reports whether the bad
// record at which replay ended is followed by a sound one, which needs its length to be right.
func (j *journal) continues(last mark) (bool, error) {
	left := j.size - j.at
	in := io.NewSectionReader(j.file, j.at, left)
	bad, badSum, err := readRecord(in, left)
	if bad == nil {
		return false, err
	}
	ops, sum, err := readRecord(in, left-int64(recordHeader+len(bad)))
	return ops != nil && (mark{last.Number + 1, badSum}.next(ops).Sum == sum || last.next(bad).next(ops).Sum == sum), err
}
