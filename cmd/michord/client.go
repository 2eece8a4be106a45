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

// target is the flags that all client commands share.
type target struct {
	nodes   []string
	caFile  string
	timeout time.Duration
	json    bool
}

// clientCommand gives cmd the shared flags, and runs it with their client.
func clientCommand(cmd *cobra.Command, run func(context.Context, remote, []string) error) *cobra.Command {
	var t target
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
		return run(ctx, remote{Client: c, json: t.json}, args)
	}
	return cmd
}

// remote is what a client command works with.
type remote struct {
	*client.Client
	json bool
}

func (t target) client() (*client.Client, error) {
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
