package michordtest

import (
	"slices"
	"testing"
	"testing/synctest"
)

func TestItKeepsTheStoresPromisesOnKeysAndVersions(t *testing.T) {
	kept := []string{"Absent", "Generations", "Conditions", "CreateRace", "TimeToLive", "Listing", "BadKeys"}
	for _, c := range Cases() {
		if slices.Contains(kept, c.Name) {
			t.Run(c.Name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					c.Run(t, new(MemStore))
				})
			})
		}
	}
}
