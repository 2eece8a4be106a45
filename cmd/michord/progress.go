package main

import (
	"errors"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// progressDelay is how long a transfer runs before it is worth a bar.
const progressDelay = 500 * time.Millisecond

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// progressReader is a reader that draws a bar on standard error, if that is a
// terminal and the reading takes long.
type progressReader struct {
	r           io.Reader
	verb        string
	total, done int64 // total is unknown unless positive
	err         error // of the last read
	// drawFrom is the time after which a bar is drawn, or zero if none is wanted.
	drawFrom time.Time
	bar      *progressbar.ProgressBar
}

// newProgressReader wraps r. other is the file at the other end of the transfer. If that is a
// terminal too, no bar is drawn, since it would garble the data.
func newProgressReader(verb string, r io.Reader, total int64, other *os.File) *progressReader {
	p := &progressReader{r: r, verb: verb, total: total}
	if isTerminal(os.Stderr) && !isTerminal(other) {
		p.drawFrom = time.Now().Add(progressDelay)
	}
	return p
}

func (p *progressReader) Read(b []byte) (int, error) {
	n, err := p.r.Read(b)
	p.done, p.err = p.done+int64(n), err
	if p.bar == nil && err == nil && !p.drawFrom.IsZero() && time.Now().After(p.drawFrom) {
		p.bar = p.newBar()
	}
	if p.bar != nil {
		_ = p.bar.Set64(p.done) // a bar that cannot be drawn must not stop the transfer
	}
	return n, err
}

// Seek lets a put start over at another node, if r can.
func (p *progressReader) Seek(offset int64, whence int) (int64, error) {
	seeker, ok := p.r.(io.Seeker)
	if !ok || whence != io.SeekCurrent {
		return 0, errors.ErrUnsupported
	}
	at, err := seeker.Seek(offset, whence)
	if err == nil {
		p.erase()
		p.done += offset
	}
	return at, err
}

func (p *progressReader) newBar() *progressbar.ProgressBar {
	total := p.total
	if total <= 0 {
		total = -1
	}
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetDescription(p.verb),
		progressbar.OptionSetWidth(20),
		progressbar.OptionShowBytes(true),
		progressbar.OptionShowCount(),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionSetSpinnerChangeInterval(0), // or it starts a goroutine
		progressbar.OptionThrottle(100*time.Millisecond),
	)
}

func (p *progressReader) erase() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
