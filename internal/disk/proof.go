package disk

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
)

// Replay ends at the first record that fails its checksum. If that commit was never flushed, it
// is the harmless torn tail that a crash leaves. If it was flushed, it is damage, and
// acknowledged writes are lost. A proof tells the two apart. It states that the commits up to
// some number were flushed, and it is written only after that is true. So a proof of a commit
// beyond the end of the replay always means damage.
//
// Each record ends with a proof of the commit before it. The last commit gets its proof within
// proveAfter, unflushed, just past its record. It gets a second one in the other journal, since
// damage that destroys the end of a journal destroys the proofs there too. Only if a crash comes
// before those reach the disk can damage to the last commit pass for a torn tail.
//
// A proof is an op whose value is the commit's number and a hash of the database's salt, that
// number and the proof's own offset. It is found by searching, so damage before it does not hide
// it. A user's value cannot imitate one, since users do not know the salt. An obsolete proof does
// no harm, since it is of a commit that the database has.

// proofSize is the length of an encoded proof: the start of its op, the number and the hash.
const proofSize = 4 + 8 + 8

var proofStart = []byte{byte(opProof), 0, 0, proofSize - 4}

func appendProof(to, salt []byte, number uint64, offset int64) []byte {
	hashed := binary.BigEndian.AppendUint64(append(make([]byte, 0, 64), salt...), number)
	hash := sha256.Sum256(binary.BigEndian.AppendUint64(hashed, uint64(offset)))
	return append(binary.BigEndian.AppendUint64(append(to, proofStart...), number), hash[:8]...)
}

// proveLast writes a proof of the last commit to both journals.
func (db *DB) proveLast() (err error) {
	for _, j := range db.journals {
		err = errors.Join(err, j.prove(db.salt, db.active.end.Number, db.device))
	}
	return err
}

// prove writes a proof at j.at, where the next record will overwrite it. It is preceded by a
// header of zeros, at which a replay ends.
func (j *journal) prove(salt []byte, number uint64, device Device) error {
	b := appendProof(make([]byte, recordHeader), salt, number, j.at+recordHeader)
	if err := checkLimit(device, j.path, j.at+int64(len(b))); err != nil {
		return err
	}
	n, err := j.file.WriteAt(b, j.at)
	j.size = max(j.size, j.at+int64(n))
	return err
}

// provesMore reports whether the journal shows that a commit after last was flushed. It must
// be called after replay.
func (j *journal) provesMore(salt []byte, last commitID) (bool, error) {
	if more, err := j.continuesPastBadRecord(last); more || err != nil || salt == nil {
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
			at += found
			if found < 0 || at+proofSize > len(part) {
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

// continuesPastBadRecord is for journals of format 2, which have no proofs. It reports whether
// the bad record at which replay ended is followed by a valid one. It can tell only if the bad
// record's length is undamaged.
func (j *journal) continuesPastBadRecord(last commitID) (bool, error) {
	left := j.size - j.at
	in := io.NewSectionReader(j.file, j.at, left)
	bad, badSum, err := readRecord(in, left)
	if bad == nil {
		return false, err
	}
	ops, sum, err := readRecord(in, left-int64(recordHeader+len(bad)))
	return ops != nil && (commitID{last.Number + 1, badSum}.next(ops).Sum == sum || last.next(bad).next(ops).Sum == sum), err
}
