package pointers_test

import (
	"fmt"
	"strings"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A ring has four nodes in Oslo and one each in Lima and Pune. The successor of a key leads
// its arc, and the other two members are the next nodes that are in other zones.
func ExampleMembers() {
	var nodes []pointers.Node
	names := map[ring.ID]string{}
	for _, name := range []string{"oslo-1", "oslo-2", "oslo-3", "oslo-4", "lima-1", "pune-1"} {
		zone, _, _ := strings.Cut(name, "-")
		id := ring.KeyID(name) // A real node's identifier is the hash of its public key.
		nodes, names[id] = append(nodes, pointers.Node{ID: id, Zone: zone}), name
	}
	for _, member := range pointers.Members("maps/paris", nodes, 3) {
		fmt.Println(names[member.ID])
	}
	// Output:
	// lima-1
	// oslo-4
	// pune-1
}
