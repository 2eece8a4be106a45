package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/michord/michord/client"
)

// clientFlags are the flags shared by all commands that call a node.
type clientFlags struct {
	nodes   []string
	caFile  string
	timeout time.Duration
	json    bool
}

// clientCommand adds the shared flags to cmd, and makes it call run with a client that they
// configure.
func clientCommand(cmd *cobra.Command, run func(context.Context, session, []string) error) *cobra.Command {
	var t clientFlags
	flags := cmd.Flags()
	flags.Var(listFlag(&t.nodes), "node", "the `URL` of a node, or several to fail over between (MICHORD_NODE; default "+client.DefaultNode+")")
	flags.StringVar(&t.caFile, "tls-ca", "", "trust the certificates in this PEM `FILE` for an https node (MICHORD_TLS_CA)")
	flags.Var(durationFlag(&t.timeout), "timeout", "give up after this `DURATION`")
	flags.BoolVar(&t.json, "json", false, "print the result as JSON")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := fromEnvironment(flags.Lookup("node"), flags.Lookup("tls-ca")); err != nil {
			return err
		}
		c, err := t.client()
		if err != nil {
			return err
		}
		defer c.Close()
		ctx := cmd.Context()
		if t.timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeoutCause(ctx, t.timeout, fmt.Errorf("the --timeout of %v has passed", t.timeout))
			defer cancel()
		}
		return run(ctx, session{Client: c, json: t.json}, args)
	}
	return cmd
}

// session is a client of the ring, together with the user's choice of --json.
type session struct {
	*client.Client
	json bool
}

func (t clientFlags) client() (*client.Client, error) {
	cfg := client.Config{Nodes: t.nodes, Token: token()}
	if t.caFile != "" {
		pem, err := readText("certificate", t.caFile)
		if err != nil {
			return nil, err
		}
		cfg.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
		if !cfg.TLS.RootCAs.AppendCertsFromPEM([]byte(pem)) {
			return nil, fmt.Errorf("%s holds no certificate: give --tls-ca a PEM file", t.caFile)
		}
	}
	return client.New(cfg)
}

func token() string { return strings.TrimSpace(os.Getenv("MICHORD_TOKEN")) }
