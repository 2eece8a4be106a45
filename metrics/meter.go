package metrics

import (
	"maps"
	"sync"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/hashicorp/serf/coordinate"
)

// Window is the time over which a report counts bytes served and reads issued. The paper calls it
// W. It is long compared with the few seconds that a report takes to reach a finger table, so that
// publishers do not react to noise.
const Window = time.Minute

const (
	// slots is the number of steps in which the window slides.
	slots = 12

	// initialReaderRTT is where every node's average RTT to its readers starts. The paper calls it
	// M0. It is about the mean RTT between hosts on the Internet.
	initialReaderRTT = 150 * time.Millisecond
	// smoothing is the weight of a new sample in that average, which the paper calls k. With the
	// paper's own value, the average reflects little but the last reader.
	smoothing      = 0.1
	paperSmoothing = 0.9

	// restartedFor is how long a node advertises that it has restarted. It is long enough for the
	// leader of every arc to notice.
	restartedFor = 10 * time.Minute
)

// Meter measures one node, and makes its reports. It is safe for concurrent use. It is plumbing for
// packages objects, placer and node, and cannot be built outside this module.
type Meter struct {
	// These fields never change once NewMeter has returned.
	db        *disk.DB
	profile   Profile
	smoothing float64
	// started is when this run of the node began, and before is its record of uptime until then.
	started time.Time
	before  history
	// restarted means that this is not the node's first run.
	restarted bool

	// mu guards the remaining fields.
	mu sync.Mutex
	// window is a circular buffer. Slots are numbered from the start of the run, and each is at
	// its number modulo slots.
	window     [slots]slotCounts
	newestSlot int64
	answered   int64
	// readerRTT is in nanoseconds.
	readerRTT float64
	// vivaldi has the node's coordinate in full precision, and coordinate has it as advertised.
	vivaldi    *coordinate.Client
	coordinate Coordinate
	// custom is shared with earlier reports, so it is replaced and never modified.
	custom map[string]float64
}

// slotCounts has the bytes served and the reads issued in one slot of the window.
type slotCounts struct{ served, issued int64 }

// MeterConfig is what a Meter is built from. It is plumbing for package node, and cannot be
// filled in outside this module.
type MeterConfig struct {
	// DB keeps the node's record of uptime from one run to the next.
	DB      *disk.DB
	Profile Profile
	// Now is the wall time. The node counts as having been down from the end of its record
	// until then.
	Now time.Time
	// PaperSmoothing averages the RTT to readers with the paper's weight, so that a benchmark
	// can repeat the paper's experiment.
	PaperSmoothing bool
}

// NewMeter loads a node's record of uptime, and starts to measure the node. It is plumbing for
// package node.
func NewMeter(cfg MeterConfig) (*Meter, error) {
	past, _, err := historySetting.Load(cfg.DB)
	if err != nil {
		return nil, err
	}
	m := resumeMeter(cfg.Profile, past, cfg.Now)
	m.db = cfg.DB
	if cfg.PaperSmoothing {
		m.smoothing = paperSmoothing
	}
	return m, nil
}

// resumeMeter starts to measure a node that has the given record of uptime, at wall time now.
func resumeMeter(profile Profile, past history, now time.Time) *Meter {
	if profile.Bandwidth == 0 {
		profile.Bandwidth = nodespec.DefaultBandwidth
	}
	profile.Tags = maps.Clone(profile.Tags)
	if profile.Location != nil {
		profile.Location = new(*profile.Location)
	}
	vivaldi, _ := coordinate.NewClient(vivaldiConfig) // It fails only for a space with no dimensions.
	return &Meter{
		vivaldi:   vivaldi,
		smoothing: smoothing,
		profile:   profile,
		started:   time.Now(),
		before:    past.resume(now),
		restarted: past.Until != 0,
		readerRTT: float64(initialReaderRTT),
	}
}

// Profile returns what the operator declared, with the default bandwidth filled in.
func (m *Meter) Profile() Profile { return m.profile }

// RecordReaderRTT adds the RTT to a reader to the moving average.
func (m *Meter) RecordReaderRTT(rtt time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readerRTT += m.smoothing * (float64(rtt) - m.readerRTT)
}

// CountAnswered counts a read that this node serves.
func (m *Meter) CountAnswered() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.answered++
}

// CountIssued counts a read by one of this node's own clients.
func (m *Meter) CountIssued() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advanceWindow()
	m.window[m.newestSlot%slots].issued++
}

// ObserveRTT updates the node's coordinate from the RTT to another node, and that node's
// coordinate.
func (m *Meter) ObserveRTT(rtt time.Duration, other Coordinate) {
	m.mu.Lock()
	defer m.mu.Unlock()
	// Update refuses a sample of many seconds, which says nothing about distance.
	if moved, err := m.vivaldi.Update("", other.unpack(), max(rtt, time.Microsecond)); err == nil {
		m.coordinate = packCoordinate(moved)
	}
}

// Coordinate returns the node's current coordinate.
func (m *Meter) Coordinate() Coordinate {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.coordinate
}

// CountServed counts bytes that were sent to a reader.
func (m *Meter) CountServed(bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advanceWindow()
	m.window[m.newestSlot%slots].served += int64(bytes)
}

// advanceWindow makes the current slot the newest, and clears the slots that it reuses on the
// way. The caller holds m.mu.
func (m *Meter) advanceWindow() {
	now := int64(time.Since(m.started) / (Window / slots))
	for s := max(m.newestSlot, now-slots) + 1; s <= now; s++ {
		m.window[s%slots] = slotCounts{}
	}
	m.newestSlot = now
}

// SetCustom sets one of the operator's own metrics. If the result could not be advertised, it
// returns michord.ErrInvalid and changes nothing.
func (m *Meter) SetCustom(name string, value float64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	custom := map[string]float64{}
	maps.Copy(custom, m.custom)
	custom[name] = value
	if err := nodespec.CheckCustom(custom); err != nil {
		return err
	}
	m.custom = custom
	return nil
}

// history returns the node's record of uptime until now.
func (m *Meter) history() history { return m.before.extend(time.Since(m.started), true) }

// SaveUptime writes the node's record of uptime to its database, for its next start.
func (m *Meter) SaveUptime() error { return historySetting.Save(m.db, m.history()) }

// Report returns the node's current metrics. The caller supplies the usage, which the meter
// does not measure.
func (m *Meter) Report(usage Usage) Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advanceWindow()
	r := Report{
		Profile:    m.profile,
		Usage:      usage,
		ReaderRTT:  time.Duration(m.readerRTT),
		Uptime:     m.history().availability(),
		Custom:     m.custom,
		Restarted:  m.restarted && time.Since(m.started) < restartedFor,
		Answered:   m.answered,
		Coordinate: m.coordinate,
	}
	for _, slot := range m.window {
		r.Served += slot.served
		r.Issued += slot.issued
	}
	return r
}
