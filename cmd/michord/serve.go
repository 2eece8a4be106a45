package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
	"github.com/michord/michord/placelab"
)

const (
	defaultJoinTimeout = time.Minute
	// defaultStopTimeout leaves time to close the node within the ten seconds that
	// containers are given.
	defaultStopTimeout = 5 * time.Second
)

// serveFlags are the flags of serve.
type serveFlags struct {
	node              node.Config
	http              gateway.Config
	secretFile        string
	certFile, keyFile string
	joinTimeout       time.Duration
	stopTimeout       time.Duration
	logLevel          slog.Level
	logJSON           bool
	mapper            bool
}

func serveCommand() *cobra.Command {
	var d serveFlags
	cmd := &cobra.Command{
		Use:   "serve --data DIR",
		Short: "Run a node",
		Long: `Run a node. With an empty data directory and no --join, it creates a new ring.
The same line restarts it. SIGTERM or Ctrl-C stops it cleanly, and it keeps its place
in the ring. To remove it for good, use "michord leave".

Each flag can also be set as MICHORD_<FLAG>, such as MICHORD_MAX_TTL.
MICHORD_SECRET is the ring's secret, where there is no --secret-file.
MICHORD_TOKEN is the bearer token of the HTTP API, which needs one off loopback.
MICHORD_GEO_KEY opens only the geolocation routes, as ?key=, for phones and the like.`,
		Example: `  michord serve --data /var/lib/michord --name paris-1 --zone paris
  michord serve --data /var/lib/michord --name oslo-1 --zone oslo --join paris-1:7400 --secret-file secret`,
		Args: argCount(0, 0),
	}
	d.define(cmd.Flags())
	cmd.Flags().SortFlags = false
	// The flags are collected before Cobra adds --help, so that MICHORD_HELP has no effect.
	var own []*pflag.Flag
	cmd.Flags().VisitAll(func(f *pflag.Flag) { own = append(own, f) })

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := fromEnvironment(own...); err != nil {
			return err
		}
		if err := d.resolve(); err != nil {
			return err
		}
		ctx, stop := interruptible(cmd.Context())
		defer stop()
		return d.serve(ctx)
	}
	return cmd
}

func (d *serveFlags) define(flags *pflag.FlagSet) {
	n := &d.node
	flags.StringVar(&n.DataDir, "data", "", "keep the node's identity, pointers and bodies in `DIR`")
	flags.StringVar(&n.Listen, "listen", node.DefaultListen, "the UDP `ADDRESS` for other nodes")
	flags.StringVar(&n.Advertise, "advertise", "", "the `HOST:PORT` at which other nodes reach this one, if not the one listened on")
	flags.Var(listFlag(&n.Join), "join", "join the ring of any of these members: `HOST:PORT,...`")
	flags.Var(durationFlag(&d.joinTimeout), "join-timeout", "give up joining after this `DURATION` (default 1m)")
	flags.StringVar(&d.secretFile, "secret-file", "", "read the ring's secret from `FILE`")

	flags.StringVar(&d.http.Addr, "http", gateway.DefaultAddr, "the TCP `ADDRESS` of the HTTP API")
	flags.StringVar(&d.certFile, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `FILE`")
	flags.StringVar(&d.keyFile, "tls-key", "", "the PEM `FILE` with that certificate's key")
	flags.Var(durationFlag(&d.stopTimeout), "stop-timeout", "let requests go on for this `DURATION` after SIGTERM (default 5s)")

	flags.StringVar(&n.Name, "name", "", "a `NAME` that is unique in the ring (default: the start of the node's identifier)")
	flags.StringVar(&n.Zone, "zone", "", "the `ZONE` of nodes that may fail together")
	flags.Var(pairsFlag(&n.Tags, func(v string) (string, error) { return v, nil }), "tag", "a `K=V` for --where to select by; may be repeated")
	flags.Var(pairsFlag(&n.Metrics, parseNumber), "metric", "a `K=NUMBER` for min:K and max:K to rank by; may be repeated")
	flags.Var(locationFlag(&n.Location), "location", "where the node is, as `LAT,LON`")
	flags.Var(rateFlag(&n.Bandwidth), "bandwidth", "the `RATE` that load is measured against (default 100Mbit/s)")

	flags.Var(sizeFlag(&n.Capacity), "capacity", "hold bodies up to this total `SIZE`, such as 10GiB")
	flags.Var(countFlag(&n.MaxObjects), "max-objects", "hold at most `N` bodies")
	flags.Var(sizeFlag(&n.MaxObjectSize), "max-object-size", "hold no body over this `SIZE`")
	flags.Var(durationFlag(&n.MaxTTL), "max-ttl", "hold only bodies that expire within this `DURATION`")

	flags.Var(countFlag(&n.Replicas), "replicas", fmt.Sprintf("keep each pointer on `N` nodes; counts only when creating the ring (default %d)", node.DefaultReplicas))
	flags.Var(durationFlag(&n.RepairAfter), "repair-after", "replace a node that has been lost for this `DURATION` (default 5m)")
	flags.Var(durationFlag(&n.ReclaimAfter), "reclaim-after", "keep a replaced or deleted body for this `DURATION` (default 10m)")
	flags.Var(cacheFlag(&n.Cache), "cache", "keep bodies read from other nodes in this `SIZE` of memory; 0 for none (default 64MiB)")
	flags.BoolVar(&d.mapper, "mapper", false, "be a Place Lab mapping server, which learns a share of the beacons from everyone's readings")
	flags.Var(flagFunc(func(text string) error { return d.logLevel.UnmarshalText([]byte(text)) }),
		"log-level", "log from this `LEVEL` up: debug, info, warn or error (default info)")
	flags.Var(flagFunc(d.setLogFormat), "log-format", "write the log in this `FORMAT`: text or json (default text)")
}

func (d *serveFlags) setLogFormat(format string) error {
	if format != "text" && format != "json" {
		return errors.New("use text or json")
	}
	d.logJSON = format == "json"
	return nil
}

func (d *serveFlags) logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: d.logLevel}
	if d.logJSON {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

// resolve checks the flags, and loads what they and the environment refer to: the ring's
// secret, the tokens and the certificate.
func (d *serveFlags) resolve() (err error) {
	if d.node.DataDir == "" {
		return michord.ErrInvalid.Errorf("serve needs a data directory: give --data DIR, or set MICHORD_DATA")
	}
	if (d.certFile == "") != (d.keyFile == "") {
		return michord.ErrInvalid.Errorf("--tls-cert and --tls-key go together: give both")
	}
	log := d.logger()
	d.node.Log, d.http.Log = log, log
	d.http.Token, d.http.GeoKey = token(), strings.TrimSpace(os.Getenv("MICHORD_GEO_KEY"))

	d.node.Secret = normalizeText(os.Getenv("MICHORD_SECRET"))
	if d.secretFile != "" {
		if d.node.Secret, err = readText("ring's secret", d.secretFile); err != nil {
			return err
		}
	}
	if d.certFile != "" {
		d.http.TLS, err = loadCertificate(d.certFile, d.keyFile)
	}
	return err
}

func loadCertificate(certFile, keyFile string) (*tls.Config, error) {
	chain, err := readText("certificate", certFile)
	if err != nil {
		return nil, err
	}
	key, err := readText("certificate's key", keyFile)
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its unencrypted key, in PEM: %w", certFile, keyFile, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}}, nil
}

// serve runs the node until ctx ends, the node leaves the ring, or something fails.
func (d *serveFlags) serve(ctx context.Context) error {
	abortOnPanic()
	tasks.CoalesceTimers()
	// The port is opened first, so that nothing has been created on disk if it is in use.
	server, err := gateway.Listen(d.http)
	if err != nil {
		return err
	}
	joining, cancel := context.WithTimeout(ctx, cmp.Or(d.joinTimeout, defaultJoinTimeout))
	n, err := node.Start(joining, d.node)
	cancel()
	if err != nil {
		d.drain(server)
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	lab := placelab.New(n, placelab.Config{Name: n.Name(), Mapper: d.mapper, Log: d.node.Log})
	server.AttachPlaceLab(lab)
	server.Attach(n)
	printStartup(n, server.URL(), isWildcard(d.http.Addr))
	background := tasks.NewGroup(ctx)
	defer background.Stop()
	background.Go(tuneHeap)

	select {
	case <-ctx.Done():
		d.node.Log.Info("stopping")
	case <-n.Left():
		// The drain below lets the answer to the leave request reach its client.
		d.node.Log.Info("stopping, having left the ring")
	case cause := <-n.Failed():
		err = withoutKind(cause)
	case err = <-server.Failed():
	}
	d.drain(server)
	lab.Close()
	return cmp.Or(err, n.Close())
}

// drain lets the requests in flight finish, for up to --stop-timeout, and stops the server.
func (d *serveFlags) drain(server *gateway.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(d.stopTimeout, defaultStopTimeout))
	defer cancel()
	server.Shutdown(ctx)
}

// isWildcard reports whether an address to listen on stands for all of the machine's.
func isWildcard(addr string) bool {
	host, _, err := net.SplitHostPort(addr)
	return err == nil && (host == "" || net.ParseIP(host).IsUnspecified())
}

// printStartup tells the operator that the node is up, and how to add another. It names the
// secret's file and not the secret, which would end up in logs.
func printStartup(n *node.Node, url string, everyAddress bool) {
	var b strings.Builder
	fmt.Fprintf(&b, "Node %s is up: other nodes reach it at %s, and clients at %s\n", n.Name(), n.Addr(), url)
	fmt.Fprintf(&b, "Its console is at %s/\n", url)
	if everyAddress {
		b.WriteString("From other machines, use any of this machine's names or addresses in place of 127.0.0.1.\n")
	}
	if n.Founded() {
		b.WriteString("It has created a new ring.\n")
	}
	if file := n.SecretFile(); file != "" {
		fmt.Fprintf(&b, "To add a node, copy the ring's secret to its machine and run:\n\n"+
			"    michord serve --data DIR --join %s --secret-file %s\n\n"+
			"A second node on one machine also needs its own --listen and --http.\n", shellQuote(n.Addr()), shellQuote(file))
	}
	fmt.Print(escapeHidden(b.String()))
}
