package objects

import (
	"bytes"
	"crypto/sha256"
	"io"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"
)

func (h *holder) answered() int64 { return h.cfg.Meter.Report(h.Usage()).Answered }

func TestReadTakesOnlyAValidPush(t *testing.T) {
	b, other := newBody(1, 1000), newBody(2, 1000)
	valid := &smallBody{b.Header, b.data}
	impostor := b.Header
	impostor.SHA256 = sha256.Sum256(other.data)
	const arrival, hedged = rtt / 2, hedgeAfter + 3*rtt
	for name, c := range map[string]struct {
		body *smallBody
		// Each of these makes the push miss its pending read.
		idOffset uint64
		id       byte
		sender   int

		delay  time.Duration
		copies int
		takes  time.Duration
	}{
		"valid":              {body: valid, copies: 1, takes: arrival},
		"repeated":           {body: valid, copies: 20, takes: arrival},
		"lost":               {takes: hedged},
		"late":               {body: valid, delay: 10 * hedged, copies: 1, takes: hedged},
		"refused":            {copies: 1, takes: arrival + rtt},
		"garbled":            {body: &smallBody{b.Header, other.data}, copies: 1, takes: arrival + rtt},
		"cut short":          {body: &smallBody{b.Header, b.data[1:]}, copies: 1, takes: arrival + rtt},
		"of other bytes":     {body: &smallBody{impostor, other.data}, copies: 1, takes: arrival + rtt},
		"of another version": {body: &smallBody{other.Header, other.data}, id: 1, copies: 1, takes: hedged},
		"for another read":   {body: valid, idOffset: 1, copies: 1, takes: hedged},
		"from another node":  {body: valid, sender: 1, copies: 1, takes: hedged},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				reader, holders := w.start(), w.holding(2, b)
				for _, h := range holders {
					reader.wantBody(t, b, h) // for the link
				}
				opts := b.from(holders...)
				opts.Pending = reader.NewPendingRead()
				d := pushedBody{RequestID: opts.Pending.RequestID + c.idOffset, ID: b.ID, Body: c.body}
				d.ID[0] += c.id
				time.AfterFunc(c.delay, func() {
					for range c.copies {
						pushNotice.Send(holders[c.sender].cfg.Endpoint, reader.Peer, d)
					}
				})
				began := time.Now()
				if got, err := reader.get(t, opts); err != nil || !bytes.Equal(got, b.data) || time.Since(began) != c.takes {
					t.Errorf("got %d bytes and %v after %v, want the body after %v", len(got), err, time.Since(began), c.takes)
				}
				opts.Pending.Close()
				waitForDelivery()
				reader.wantBody(t, b, holders...) // what nobody took holds up no link
				for requestID := range reader.pendingReads.Range {
					t.Errorf("the pending read %v is still open", requestID)
				}
			})
		})
	}
}

func TestHolderThatCannotPushSaysSo(t *testing.T) {
	for _, fault := range []string{"none", "missing", "damaged"} {
		t.Run(fault, func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				b := newBody(1, 1000)
				reader, holders := w.start(), w.holding(2, b)
				var fallbacks int64 = 1
				switch fault {
				case "none":
					fallbacks = 0
				case "missing":
					holders[0] = w.start()
				case "damaged":
					holders[0].corrupt(t, b, 0)
				}
				opts := b.from(holders...)
				opts.Pending = reader.NewPendingRead()
				defer opts.Pending.Close()
				holders[0].Push(t.Context(), reader.Peer, opts.Pending.RequestID, b.ID)
				began := time.Now()
				if got, err := reader.get(t, opts); err != nil || !bytes.Equal(got, b.data) || time.Since(began) >= hedgeAfter {
					t.Errorf("got %d bytes and %v after %v", len(got), err, time.Since(began))
				}
				if first, second := holders[0].answered(), holders[1].answered(); first != 1-fallbacks || second != fallbacks {
					t.Errorf("the holders served %d and %d reads", first, second)
				}
			})
		})
	}
}

func TestReadsAreSampledByTheShareThatTheyTake(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		const chunks, reads = 10, 200
		b := newBody(1, chunks*ChunkSize)
		reader, h := w.start(), w.holding(1, b)[0]
		heard := make(chan wire.ID, reads)
		h.OnRead(func(_ Header, from wire.ID) { heard <- from })

		check(t, reader.Copy(t.Context(), w.start().Peer, b.copyRequest(h)))
		reader.wantBody(t, b, h)
		if waitForDelivery(); len(heard) != 1 || <-heard != reader.Peer.ID {
			t.Fatal("of a copy and a whole read, just the read is to be heard of")
		}
		opts := b.from(h)
		opts.Length = 1
		for range reads {
			r, err := reader.Read(t.Context(), opts)
			check(t, err)
			_, err = io.Copy(io.Discard, r)
			check(t, err)
			check(t, r.Close())
		}
		// 20 are expected, with a standard deviation of 4.2.
		if waitForDelivery(); len(heard) < 2 || len(heard) > 50 {
			t.Errorf("%d reads of a tenth were heard of %d times", reads, len(heard))
		}
	})
}
