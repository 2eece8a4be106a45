package metrics

import (
	"maps"
	"sync"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/hashicorp/serf/coordinate"
)

const (
	// Window is the paper's W: long beside the few seconds that a report takes
	// to reach a finger table, so that publishers do not chase noise.
	Window = time.Minute
	slots  = 12

	// initialReaderRTT is the paper's M0, the same for every node: about the
	// mean RTT between hosts across the Internet.
	initialReaderRTT = 150 * time.Millisecond
	// smoothing is the paper's k. Its own keeps little but the last reader.
	smoothing, paperSmoothing = 0.1, 0.9

	// lately is long enough for every arc's leader to notice a restart.
	lately = 10 * time.Minute
)

// Meter measures one node. It is safe for concurrent use.
type Meter struct {
	db        *disk.DB
	profile   Profile
	started   time.Time
	before    history // up to started
	restarted bool

	mu        sync.Mutex
	window    [slots]tally // by slot number modulo slots
	slot      int64        // the newest in window
	answered  int64
	readerRTT float64
	smoothing float64
	vivaldi   *coordinate.Client
	place     Coordinate
	custom    map[string]float64 // replaced, never modified
}

// tally is what happened in one slot.
type tally struct {
	served int64 // bytes
	issued int64 // reads
}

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
	vivaldi, _ := coordinate.NewClient(vivaldiConfig) // it refuses only a space with no dimensions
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

// Profile is what the operator declared.
func (m *Meter) Profile() Profile { return m.profile }

// Read records a read by a node that is rtt away.
func (m *Meter) RecordReaderRTT(rtt time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readerRTT += m.smoothing * (float64(rtt) - m.readerRTT)
}

// Answered counts a read that this node serves.
func (m *Meter) CountAnswered() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.answered++
}

// Issued records a read by one of this node's own clients.
func (m *Meter) CountIssued() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.slide()
	m.window[m.slot%slots].issued++
}

// Observe moves the node's coordinate by the RTT to another node.
func (m *Meter) ObserveRTT(rtt time.Duration, other Coordinate) {
	m.mu.Lock()
	defer m.mu.Unlock()
	// It refuses a sample of many seconds, which says nothing of distance.
	if moved, err := m.vivaldi.Update("", other.unpack(), max(rtt, time.Microsecond)); err == nil {
		m.place = packCoordinate(moved)
	}
}

// Coordinate is the node's, now.
func (m *Meter) Coordinate() Coordinate {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.place
}

// Served records bytes sent to a reader.
func (m *Meter) CountServed(bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.slide()
	m.window[m.slot%slots].served += int64(bytes)
}

func (m *Meter) slide() {
	now := int64(time.Since(m.started) / (Window / slots))
	for s := max(m.slot, now-slots) + 1; s <= now; s++ {
		m.window[s%slots] = tally{}
	}
	m.slot = now
}

// Set advertises one of the operator's own numbers.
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

// history is the node's uptime so far, to be kept for its next start.
func (m *Meter) history() history { return m.before.extend(time.Since(m.started), true) }

// SaveUptime writes the node's record of uptime to its database, for its next start.
func (m *Meter) SaveUptime() error { return historySetting.Save(m.db, m.history()) }

// Report returns the node's metrics now.
func (m *Meter) Report(usage Usage) Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.slide()
	r := Report{
		Profile:    m.profile,
		Usage:      usage,
		ReaderRTT:  time.Duration(m.readerRTT),
		Uptime:     m.history().availability(),
		Custom:     m.custom,
		Restarted:  m.restarted && time.Since(m.started) < lately,
		Answered:   m.answered,
		Coordinate: m.place,
	}
	for _, slot := range m.window {
		r.Served, r.Issued = r.Served+slot.served, r.Issued+slot.issued
	}
	return r
}
