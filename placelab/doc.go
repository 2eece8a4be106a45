// Package placelab is the Place Lab positioning service, on any [michord.Store]. It implements
// the paper "A Case Study in Building Layered DHT Applications".
//
// A beacon is a Wi-Fi access point, a Bluetooth device or a cell. War drivers, who travel about
// with a receiver and a GPS, submit readings: which beacon they heard, and where. Each beacon has
// a record, keyed by its ID, with its readings and the position that they suggest. The positions
// are also kept in a geographic PHT of package rangeindex. A device makes a scan of the beacons
// that it hears. It then either asks where it is, or fetches a region and works that out itself.
//
// A [Service] keeps the records. [Learn] and [Position] are the calculations, and need no store.
//
// # How a reading is applied
//
// A mapper is a Service that has registered to apply the readings for a share of the beacons. It
// is the paper's mapping server, and is found through a ReDiR tree (internal/redir).
// [Service.Submit] groups readings by mapper, stores each group as a batch in that mapper's inbox,
// and notifies the mapper. The mapper merges the readings into the records, updates the index,
// and deletes the batch. If there is no mapper, or it does not act, the submitter does the work.
// batch.go states why that is safe when any of them may crash.
//
// # Files
//
//	placelab.go, id.go      readings, beacons, sightings and fixes; the IDs of beacons
//	service.go, mapper.go   the Service and its goroutines; a mapper's registration
//	submit.go, batch*.go    writing batches; awaiting, applying and sweeping them
//	keywatch.go             waiting for a key to change, where the store has watches
//	record.go, reading.go   the stored form of a beacon, and how readings are merged into it
//	index*.go               the geographic index, and keeping it in step with the records
//	locate.go, fetch.go     the two ways to read
//	learn*.go               estimating a beacon's position from its readings
//	position*.go            estimating a device's position from a scan
package placelab
