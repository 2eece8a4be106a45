// Package raftlog stores a replica's Raft log and the state that goes with it, in the node's
// database. It only adds changes to a batch. The replica writes that batch together with the
// rows that it has applied, so that a crash never leaves the three in disagreement.
package raftlog
