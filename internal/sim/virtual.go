package sim

import (
	"testing"
	"testing/synctest"
)

// Virtual runs f on a clock that jumps ahead whenever every goroutine that f has
// started is waiting. They must all have ended when f returns.
//
// The standard library offers that clock to tests alone, so this hands it a
// blank test. Go does not promise that this works: TestVirtual says if it stops.
func Virtual(f func()) {
	synctest.Test(new(testing.T), func(*testing.T) { f() })
}
