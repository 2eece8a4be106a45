package metrics

import (
	"maps"
	"sync"
	"time"
)

const (
	// Window is the paper's W: long beside the few seconds that a report takes
	// to reach a finger table, so that publishers do not chase noise.
	Window = time.Minute
	slots  = 12

	// InitialReaderRTT is the paper's M0, the same for every node: about the
	// mean RTT between hosts across the Internet.
	InitialReaderRTT = 150 * time.Millisecond
	// smoothing is the paper's k. Its 0.9 keeps little but the last reader.
	smoothing = 0.1

	// lately is long enough for every arc's leader to notice a restart.
	lately = 10 * time.Minute

	// DefaultBandwidth, 100 Mbit/s, stands in where the operator declares none.
	DefaultBandwidth = 12_500_000
)

// Meter measures one node. It is safe for concurrent use.
type Meter struct {
	profile   Profile
	started   time.Time
	before    History // up to started
	restarted bool

	mu        sync.Mutex
	served    [slots]int64 // bytes, by slot number modulo slots
	slot      int64        // the newest slot in served
	readerRTT float64
	custom    map[string]float64 // replaced, never modified
}

// NewMeter starts to measure a node that has the given past, at wall time now.
func NewMeter(profile Profile, past History, now time.Time) *Meter {
	if profile.Bandwidth == 0 {
		profile.Bandwidth = DefaultBandwidth
	}
	profile.Tags = maps.Clone(profile.Tags)
	if profile.Location != nil {
		profile.Location = new(*profile.Location)
	}
	return &Meter{
		profile:   profile,
		started:   time.Now(),
		before:    past.resume(now),
		restarted: past.Until != 0,
		readerRTT: float64(InitialReaderRTT),
	}
}

// Profile is what the operator declared.
func (m *Meter) Profile() Profile { return m.profile }

// Read records a read by a node that is rtt away.
func (m *Meter) Read(rtt time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readerRTT += smoothing * (float64(rtt) - m.readerRTT)
}

// Served records bytes sent to a reader.
func (m *Meter) Served(bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.slide()
	m.served[m.slot%slots] += int64(bytes)
}

func (m *Meter) slide() {
	now := int64(time.Since(m.started) / (Window / slots))
	for s := max(m.slot, now-slots) + 1; s <= now; s++ {
		m.served[s%slots] = 0
	}
	m.slot = now
}

// Set advertises one of the operator's own numbers.
func (m *Meter) Set(name string, value float64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	custom := map[string]float64{}
	maps.Copy(custom, m.custom)
	custom[name] = value
	if err := CheckCustom(custom); err != nil {
		return err
	}
	m.custom = custom
	return nil
}

// History is the node's uptime so far, to be kept for its next start.
func (m *Meter) History() History { return m.before.extend(time.Since(m.started), true) }

// Report returns the node's metrics now.
func (m *Meter) Report(usage Usage) Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.slide()
	r := Report{
		Profile:   m.profile,
		Usage:     usage,
		ReaderRTT: time.Duration(m.readerRTT),
		Uptime:    m.History().availability(),
		Custom:    m.custom,
		Restarted: m.restarted && time.Since(m.started) < lately,
	}
	for _, bytes := range m.served {
		r.Served += bytes
	}
	return r
}
