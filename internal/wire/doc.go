// Package wire is the RPC layer between the nodes of a ring.
//
// Each node has one [Endpoint]. A package that talks to other nodes declares each of its methods
// as a variable of one of three types, and uses it both to register the handler and to send:
//
//   - A [Call] is a request that gets one reply.
//   - A [Notice] is a one-way message, which may be lost.
//   - A [Transfer] is a two-way stream, for data that is too large for one message.
//
// A link is an authenticated connection to one peer. Calls and notices are encoded as CBOR, and
// multiplexed on the link as frames. Frames are of two classes: bulk frames carry data in quantity,
// and control frames, which are all the others, are sent ahead of them. Each transfer has a stream
// of its own. Links come from a [Transport], which is QUIC, or package memnet in a simulation.
//
// # The files
//
//   - method.go and transfer.go have the three types of method, and stream.go a transfer's stream.
//     frame.go and failure.go have the encodings of frames and of errors.
//   - endpoint.go has the endpoint. pool.go and dial.go keep a link open to each peer in use.
//   - conn.go has the state of one link. call.go makes calls on it, and serve.go runs handlers within
//     the limits of quota.go. bulk.go applies backpressure, and keepalive.go finds dead links.
//   - transport.go has the interfaces of a transport. quic.go and quiclink.go implement them, with
//     credentials.go for mutual TLS, and connlimiter.go to bound incoming connections.
//   - level.go has the protocol's versions, and limits.go its bounds.
package wire
