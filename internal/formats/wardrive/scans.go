package wardrive

import (
	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

// scanBuilder groups readings into scans, and passes those to the caller.
type scanBuilder struct {
	each     func(Scan) error
	open     *Scan
	accepted int   // readings that each has taken
	err      error // from each, which is then called no more
}

// begin ends any open scan, and opens another.
func (s *scanBuilder) begin(at michord.Location) {
	s.end()
	s.open = &Scan{At: at}
}

// add adds a reading to the open scan, which must exist. It splits a scan that is too long, as
// a logger with a stopped clock and a stuck fix would write.
func (s *scanBuilder) add(reading placelab.Reading) {
	if len(s.open.Readings) == placelab.MaxSightings {
		s.begin(s.open.At)
	}
	s.open.Readings = append(s.open.Readings, reading)
}

func (s *scanBuilder) end() {
	scan := s.open
	s.open = nil
	if scan == nil || s.err != nil {
		return
	}
	if s.err = s.each(*scan); s.err == nil {
		s.accepted += len(scan.Readings)
	}
}
