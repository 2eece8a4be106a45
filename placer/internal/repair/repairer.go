// Package repair keeps each object at the number of copies that its put asked for.
//
// The leader of an arc repairs the objects whose pointers it keeps, since their publishers may be
// gone. Its [Repairer] scans those pointers when something has happened that may matter to them,
// such as the loss of a holder (scan.go). For each object that needs it (job.go), it has new
// copies made and then changes the pointer (repair.go). Large bodies wait in a queue of their own
// (backlog.go). What a scan finds is kept up to date as pointers change (results.go), and is the
// source of the ring's status (health.go). A scan also corrects the objects that have escaped a
// rule (rules.go).
//
// A holder replaces its own damaged copies, which changes no pointer. That is the job of its
// [Restorer] (restorer.go).
package repair

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Selector is what repair needs of the placer, which alone understands preferences and wheres.
type Selector interface {
	// Misplaced reports whether a holder is alive and has labels that the record's where does
	// not allow.
	Misplaced(r pointers.Record, holder ring.Member) bool
	// Eligible returns a test of whether a node could take a copy now, beside these holders.
	Eligible(e pointers.Entry, holders []ring.Member) func(ring.Member) bool
	// Replacements ranks the nodes that could join the holders to keep, as the publisher would
	// have. It may ask one of the sources, which are the live holders. It leaves out the nodes in
	// avoidZone, unless that is empty. Its error is ErrNoRoom or ErrTooLarge if nodes lack room.
	Replacements(ctx context.Context, e pointers.Entry, keep, sources []ring.Member, avoidZone string) (NextHolder, error)
	// NotePick records that a node is about to be sent a body of this size.
	NotePick(n ring.Node, size int64)
	// Requirements returns what a record's placement needs of the ring, or nil if nothing.
	Requirements(r *pointers.Record) Requirements
}

// NextHolder picks a node to join these holders, or returns false if no candidate is left. It
// returns each candidate once.
type NextHolder func(holders []ring.Node) (ring.Node, bool)

// Config is what a Repairer is built from.
type Config struct {
	Self     ring.ID
	Ring     *ring.Ring
	Pointers *pointers.Router
	Replicas *pointers.Host
	Objects  *objects.Store
	Mover    *move.Mover
	Selector Selector
	Rules    Rules
	Log      *slog.Logger
	// Tasks runs the background work.
	Tasks *tasks.Group
	// RepairAfter is how long a holder may be lost before its copies are replaced.
	RepairAfter time.Duration
}

// Repairer repairs the objects of the arcs that this node leads.
type Repairer struct {
	cfg  Config
	wake tasks.Trigger
	// scanAlarm belongs to the goroutine that scans.
	scanAlarm *alarm.Alarm

	// mu guards the rest. It is never held during a call to another node.
	mu      sync.Mutex
	results results
	// queued has the pointers that needed repair when they were committed.
	queued  map[string]pointers.Record
	backlog backlog
	// busy means that a scan, or the repair of queued pointers, is under way.
	busy bool
	// page has the entries that a scan is working on. It is nil between scans.
	page []pointers.Entry
	// failedScans counts the scans in a row that left work undone.
	failedScans   int
	lastFullAudit time.Time
	// These count since the node started.
	copiesMade, bytesCopied, repairsFailed uint64
}

// New returns a Repairer, which the ring and the arcs wake when they change. Call it before they
// start, and pass each change that this node commits to NoteChange.
func New(cfg Config) *Repairer {
	r := newRepairer(cfg)
	r.scanAlarm = alarm.New(cfg.Log, "cannot read an arc's pointers to repair them", "the arcs' pointers can be read again")
	cfg.Replicas.Notify(r.wake)
	cfg.Ring.Notify(r.wake)
	return r
}

// newRepairer returns a Repairer that is connected to nothing.
func newRepairer(cfg Config) *Repairer {
	r := &Repairer{cfg: cfg, wake: tasks.NewTrigger(), queued: map[string]pointers.Record{}, backlog: newBacklog(), lastFullAudit: time.Now()}
	r.resetResults(nil, 0)
	return r
}

// Start begins the background work.
func (r *Repairer) Start() { r.cfg.Tasks.Every(time.Second, r.wake, r.repairDue) }
