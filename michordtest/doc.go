// Package michordtest helps to test code that uses or implements [michord.Store].
//
// [MemStore] is a store in memory. Give it to your code in place of a node or a client, and a
// test needs no network, no disk and no real time.
//
// [TestStore] is the conformance suite, which a node, a client and MemStore all pass. Run it on a
// store of your own, such as a wrapper that caches or logs:
//
//	func TestCache(t *testing.T) {
//		michordtest.TestStore(t, NewCache(new(michordtest.MemStore)))
//	}
//
// [Cases] gives the same suite in parts, to be run as subtests.
package michordtest
