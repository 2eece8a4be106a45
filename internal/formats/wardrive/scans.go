package wardrive

import (
	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

// scans gathers readings into scans, and hands those to the caller.
type scans struct {
	each     func(Scan) error
	open     *Scan
	accepted int   // readings that each has taken
	err      error // from each, which is then called no more
}

// begin ends any open scan, and opens another.
func (s *scans) begin(at michord.Location) {
	s.end()
	s.open = &Scan{At: at}
}

// add needs an open scan. It divides one that is too long, as a logger with a
// stopped clock and a stuck fix would write.
func (s *scans) add(reading placelab.Reading) {
	if len(s.open.Readings) == placelab.MaxSightings {
		s.begin(s.open.At)
	}
	s.open.Readings = append(s.open.Readings, reading)
}

func (s *scans) end() {
	scan := s.open
	if s.open = nil; scan == nil || s.err != nil {
		return
	}
	if s.err = s.each(*scan); s.err == nil {
		s.accepted += len(scan.Readings)
	}
}
