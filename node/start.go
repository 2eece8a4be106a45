package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/node/internal/document"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// saveUptimeEvery is how often a node saves its record of uptime, and so the most of it that a
// crash can lose.
const saveUptimeEvery = 30 * time.Second

// Start runs a node: it restarts the one in cfg.DataDir, or joins a ring through
// cfg.Join, or creates one. ctx bounds only the start. A node that joins keeps
// trying until then, since the others may be starting too. A first start that
// fails leaves nothing behind.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	cfg.RepairAfter, cfg.ReclaimAfter = cmp.Or(cfg.RepairAfter, DefaultRepairAfter), cmp.Or(cfg.ReclaimAfter, DefaultReclaimAfter)
	n := &Node{
		cfg:       cfg,
		env:       env.From(ctx),
		log:       cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
		tasks:     tasks.NewGroup(context.Background()),
		failed:    make(chan error, 1),
		departure: departure{left: make(chan struct{})},
	}
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// onClose has Close call f, before everything that was registered earlier.
func (n *Node) onClose(f func() error) { n.closers = append(n.closers, f) }

// onStop is onClose for a function that cannot fail.
func (n *Node) onStop(f func()) { n.onClose(func() error { f(); return nil }) }

func (n *Node) start(ctx context.Context) error {
	cfg := n.cfg
	if cfg.Socket != nil {
		n.onStop(func() { _ = cfg.Socket.Close() }) // the transport has closed it already, unless the start failed
	}
	if err := cfg.check(); err != nil {
		return err
	}
	// The port is opened first, so that nothing has been created if it is in use.
	socket, addr, err := n.listen(ctx)
	if err != nil {
		return err
	}
	key, err := n.openData()
	if err != nil {
		return err
	}
	id := wire.IDOf(key.Public().(ed25519.PublicKey))
	n.name = cmp.Or(cfg.Name, id.Short())

	var transport wire.Transport
	if n.env.Transport != nil {
		transport = n.env.Transport(id)
	} else if secret, err := n.secret(); err != nil {
		return err
	} else if transport, err = wire.NewQUIC(socket, secret, key); err != nil {
		return err
	}
	n.endpoint = wire.NewEndpoint(id, transport)
	n.onClose(n.endpoint.Close)
	if err := n.assemble(addr); err != nil {
		return err
	}
	if err := n.endpoint.Start(); err != nil {
		return err
	}
	_, wasMember := n.ring.Params()
	if err := n.joinOrCreate(ctx); err != nil {
		return err
	}
	n.ring.Start()
	if err := n.pointers.Start(); err != nil {
		return err
	}
	n.documents.Start(ctx, !wasMember)
	n.placer.Start()
	unsaved := alarm.New(n.log, "cannot save this node's record of uptime", "this node's record of uptime is saved again")
	saveUptime := func() { unsaved.Note(n.meter.SaveUptime()) }
	n.onStop(saveUptime) // this runs after n.tasks has stopped
	n.tasks.Every(saveUptimeEvery, nil, func(context.Context) {
		saveUptime()
		n.db.EnsureBallast()
	})
	changed := tasks.NewTrigger()
	n.ring.Notify(changed)
	n.tasks.Every(time.Minute, changed, n.checkMembership)
	n.followAddress(socket)
	n.onStop(n.announceStop)
	n.onStop(n.tasks.Stop)
	return nil
}

// assemble builds the node's parts, each of which registers its handlers with the endpoint.
func (n *Node) assemble(addr string) (err error) {
	cfg, design := n.cfg, n.env.Design
	meterConfig := metrics.MeterConfig{DB: n.db, Profile: cfg.profile(), Now: n.env.Wall()}
	if design.Meter != nil {
		design.Meter(&meterConfig)
	}
	if n.meter, err = metrics.NewMeter(meterConfig); err != nil {
		return err
	}
	for name, value := range cfg.Metrics {
		if err := n.meter.SetCustom(name, value); err != nil {
			return err
		}
	}
	if n.objects, err = objects.Open(objects.Config{Endpoint: n.endpoint, DB: n.db, Meter: n.meter, Log: n.log}); err != nil {
		return err
	}
	ringConfig := ring.Config{
		Endpoint: n.endpoint, DB: n.db, Log: n.log, Name: n.name, Addr: addr, Seeds: slices.Clone(cfg.Join),
		Report:  func() metrics.Report { return n.meter.Report(n.objects.Usage()) },
		Observe: n.meter.ObserveRTT, TopLevel: n.env.TopLevel,
	}
	if design.Ring != nil {
		design.Ring(&ringConfig)
	}
	if n.ring, err = ring.New(ringConfig); err != nil {
		return err
	}
	n.onStop(n.ring.Close)
	pointersConfig := pointers.Config{
		Endpoint: n.endpoint, DB: n.db, Ring: n.ring, Log: n.log, Wall: n.env.Wall, RepairAfter: cfg.RepairAfter, Fail: n.fail,
	}
	if design.Pointers != nil {
		design.Pointers(&pointersConfig)
	}
	n.pointers = pointers.NewHost(pointersConfig)
	n.onStop(n.pointers.Close)
	n.documents = document.Open(document.Config{Endpoint: n.endpoint, DB: n.db, Ring: n.ring, Pointers: n.pointers, Log: n.log, Wall: n.env.Wall})
	n.onStop(n.documents.Close)
	placerConfig := placer.Config{
		Rules:    n.documents.Named("rules"),
		Endpoint: n.endpoint, DB: n.db, Ring: n.ring, Pointers: n.pointers.Router(), Replicas: n.pointers, Objects: n.objects, Log: n.log, Wall: n.env.Wall,
		Scorers: maps.Clone(cfg.Scorers), RepairAfter: cfg.RepairAfter, ReclaimAfter: cfg.ReclaimAfter,
		Meter: n.meter, Cache: max(cmp.Or(cfg.Cache, DefaultCache), 0),
	}
	if design.Placer != nil {
		design.Placer(&placerConfig)
	}
	n.placer = placer.New(placerConfig)
	n.onStop(n.placer.Close)
	reportCall.Handle(n.endpoint, n.serveReport)
	linksCall.Handle(n.endpoint, n.serveLinks)
	return nil
}

// joinOrCreate makes the node a member of a ring: the one that it was in before, the one at
// cfg.Join, or a new one.
func (n *Node) joinOrCreate(ctx context.Context) error {
	switch params, joined := n.ring.Params(); {
	case joined:
		if n.cfg.Replicas != 0 && n.cfg.Replicas != params.Replicas {
			n.log.Warn("the number of replicas was fixed when the ring was created", "replicas", params.Replicas)
		}
		if !n.ring.Gone(n.endpoint.Self()) {
			if err := n.probeNeighbours(ctx); err != nil {
				return err
			}
		}
		return n.goneError()
	case len(n.cfg.Join) > 0:
		return n.ring.Join(ctx)
	}
	var first disk.Batch
	n.pointers.CreateFirstArc(&first)
	n.founded = true
	return n.ring.Create(cmp.Or(n.cfg.Replicas, DefaultReplicas), &first)
}

// probeNeighbours tells a restarted node's old neighbours that it is back. It fails only if
// one refuses it, for its secret or its version, and none accepts it. Those that do not answer
// may be starting too.
func (n *Node) probeNeighbours(ctx context.Context) error {
	const timeout = time.Second
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	neighbours := n.ring.Window()[1:]
	answers := tasks.Map(neighbours, len(neighbours)+1, func(m ring.Member) error {
		_, err := n.ring.Probe(ctx, m.Peer)
		return err
	})
	for i, err := range answers {
		if errors.Is(err, michord.ErrUnauthorized) && !slices.Contains(answers, nil) {
			return michord.ErrUnauthorized.Errorf("rejoin through %s: %w", neighbours[i].Name, err)
		}
	}
	return nil
}

// announceStop tells the ring that the node is stopping, and hands the lead of its arcs to
// other members, so that nobody has to wait for a timeout.
func (n *Node) announceStop() {
	const timeout = time.Second
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	n.ring.AnnounceDeparture()
	n.pointers.StepDown(ctx)
}
