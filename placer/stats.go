package placer

// Stats is the state of the objects in the arcs that one node leads.
type Stats struct {
	// Short counts those with fewer holders that answer than were asked for, and
	// Unreadable those of which no such holder has a copy.
	Short, Unreadable int
	// The rest count the work of repair since the node started.
	CopiesMade, BytesCopied, RepairsFailed uint64
}

// Stats costs no message and no read of the disk.
func (p *Placer) Stats() Stats {
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	return Stats{
		Short: max(s.short, s.shortBefore, 0), Unreadable: max(s.fates[unreadable], s.unreadableBefore),
		CopiesMade: s.copiesMade, BytesCopied: s.bytesCopied, RepairsFailed: s.repairsFailed,
	}
}

func (s *survey) countCopy(size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.copiesMade, s.bytesCopied = s.copiesMade+1, s.bytesCopied+uint64(size)
}
