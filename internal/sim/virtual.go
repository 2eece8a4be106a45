package sim

import (
	"testing"
	"testing/synctest"
)

// Virtual runs f in virtual time: the clock jumps ahead whenever f and all the goroutines that
// it has started are blocked. Those must all have ended when f returns.
//
// Package synctest offers that clock only to tests, so Virtual passes it an empty testing.T.
// Go does not promise that this works. TestVirtual fails if it stops working.
func Virtual(f func()) {
	synctest.Test(new(testing.T), func(*testing.T) { f() })
}
