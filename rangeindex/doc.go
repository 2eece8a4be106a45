// Package rangeindex answers range, prefix, box and nearest-neighbour queries over any
// [michord.Store], which by itself can only look up exact keys.
//
// [Create] or [Open] returns an [Index], on a node or on a client. An index is a set of ordinary
// objects, and no server is in charge of it. Any number of programs may use one at once, and any
// of them may crash at any moment. A query yields, exactly once, every item that was present from
// its start to its end, or else it fails. Errors have the kinds of package michord.
//
// # Kinds and papers
//
//   - [PHT], the default, is from "Prefix Hash Tree: An Indexing Data Structure over Distributed
//     Hash Tables". Its use for locations, along a space-filling curve, is from "A Case Study in
//     Building Layered DHT Applications".
//   - [DAST] is from "Design and Implementation of Efficient Range Query over DHT Services", and
//     [DST] is the baseline with which that paper compares it.
//   - [RDHT] is from "Range-capable Distributed Hash Tables".
//
// # Terms
//
// In this package a node is one object of an index's data structure, and not a member of the ring.
// An item's path is a string of bits: its key, encoded so that order is preserved, and then a hash
// of its ID. A label is a prefix of paths, and names a node. A round is a set of gets that are
// made in parallel. A hint is a guess at where to find a node. A wrong hint costs a round, and
// never changes an answer.
//
// # Concurrency
//
// Nothing in the store is locked. Every write of a node is a compare-and-swap: a put that requires
// the generation which the writer read. A change that spans several nodes is a sequence of such
// puts, after each of which the index is valid. The invariants are stated in trie.go for a PHT, a
// DAST and a DST, and in rdht.go for an RDHT.
//
// # Files
//
// The API, which all kinds share:
//
//	index.go, catalog.go    an open index; Create, Open, Drop and List
//	spec.go, manifest.go    an index's settings, and their stored form
//	key.go, item.go         keys and items
//	query*.go               queries, their regions, and nearest neighbours
//	load*.go, stat.go       bulk loading with an external sort; sizes
//
// The parts from which all kinds are built:
//
//	keyspace*.go            how keys become paths: labels, curves and warping
//	entry.go, node.go       items as they are stored, edits, and nodes
//	op.go                   one operation's calls to the store
//
// The kinds:
//
//	trie*.go                a concurrent trie: search, write, split, merge, repair and hints
//	pht.go                  a PHT, which is one trie
//	dast*.go                a DAST or a DST, which has a trie for each segment
//	rdht*.go                an RDHT, which is a linked list
package rangeindex
