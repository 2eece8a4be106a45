// Package node assembles one peer of a michord ring. The daemon runs one, and so may any Go
// program:
//
//	n, err := node.Start(ctx, node.Config{DataDir: dir, Join: seeds, Secret: secret})
//	...
//	defer n.Close()
//	published, err := n.Put(ctx, "key", body, michord.PutOptions{Prefer: michord.PreferNear})
//
// A [Node] is a [michord.Store]. Any node serves any key. The key's pointer is kept by an arc,
// which is the Raft group for one stretch of the ring, and its body by the holders that the put's
// preference chose. Packages ring, pointers, objects and placer do that work, and [Start] builds
// and connects them.
//
// What this package adds is the life of a node, and the operations on a whole ring:
//
//   - [Node.Close] stops a node for a while, and [Node.Leave] removes it for good, after it has
//     handed its data over. [Node.Forget] removes other nodes that will never return.
//   - [Node.Status] asks every node how it is, and says which are safe to stop. [Node.Stats] and
//     [Node.Ready] are about this node alone.
//   - [Node.Window], [Node.Route] and [Node.Explain] show how a node sees the ring, finds a key
//     and ranks holders.
package node
