package memstore

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/michord/michord/internal/storetest"
)

func TestItKeepsTheStoresPromisesOnKeysAndVersions(t *testing.T) {
	kept := []string{"Absent", "Generations", "Conditions", "CreateRace", "TimeToLive", "Listing", "BadKeys"}
	for _, c := range storetest.Cases() {
		if slices.Contains(kept, c.Name) {
			t.Run(c.Name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					c.Run(t, Tap{new(Store), func(_ context.Context, _ Call, do func() error) error { return do() }})
				})
			})
		}
	}
}
