// Package objects is the half of miChord that stores an object. It keeps bodies on the disks
// of their holders, and moves them between nodes.
//
// In plain Chord an object lives at its key's successor. In the miChord paper the publisher
// sends it to a node that it prefers, and leaves only a pointer at the successor. A reader
// follows the pointer, and gets the object from that node. This package is the sending, the
// keeping and the getting. Package placer chooses the holders, and package pointers keeps the
// pointer. Beyond the paper, a body may have several holders, and every copy is verified
// whenever it is read.
//
// An outside program can use [ExtractFile] to recover a large body from the data directory of a
// stopped node, and [HasFiles], [IsSmall] and [ChunkSize] to know which bodies have files. The
// other names are plumbing for packages placer and node. They are of use only with a [Store],
// which cannot be built without types from internal/, and they may change in any release.
//
// # A body on disk
//
// A body never changes. Each put makes a new one, with a new 16-byte id. Beside it a holder
// keeps a header in its database, which has the key, the size and the SHA-256. A node holds a
// body exactly when it has the header.
//
// A small body, of at most [ChunkSize] bytes, is a row in the database, and is written
// atomically with its header. A large body is a file in the data directory, named by its id in
// hex:
//
//	bodies/3f/3fa1...c9   a body that is held, under the first two digits of its id
//	transit/3fa1...c9     a body whose header is being written or deleted
//
// The file is a sequence of chunks, and nothing else:
//
//	65536 bytes of data, checksum | 65536 bytes of data, checksum | 1 to 65536 bytes, checksum
//
// Each checksum is a big-endian CRC-32C of the id, the chunk's index as 8 big-endian bytes, and
// the data. So any range can be verified without reading the rest, and a chunk is valid only in
// its own body and position.
//
// # A body in transit
//
// A small body travels whole in one message, and is verified by its SHA-256. A large body
// travels on a stream of its own, as the same chunks that its file has. The publisher computes
// their checksums, and the holder and each reader verify them, so they protect the data from
// end to end. A reader of a whole body checks the SHA-256 too. If a holder fails or sends a bad
// chunk, the reader continues from that chunk with another holder.
//
// # Files
//
//   - A node's own bodies: store.go and header.go; files.go and fileops.go for large bodies;
//     quota.go for the storage policy.
//   - Writing: put.go for small bodies, upload.go for large ones, and copy.go for a copy from
//     other holders.
//   - Reading: read.go, hedge.go and pause.go at the reader; serve.go and push.go at the holder.
//   - Deleting: stamp.go keeps a body from garbage collection, and drop.go deletes it.
//   - Damage: damage.go and scrub.go for bodies, lostrows.go and orphan.go for headers.
//   - Slow and hung holders: client.go, watchdog.go and hung.go.
//   - Recovery without a node: extract.go.
package objects
