package state_test

import (
	"testing"

	"github.com/michord/michord/pointers/internal/statetest"
)

func TestMain(m *testing.M) { statetest.Main(m) }
