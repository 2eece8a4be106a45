package client

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http/httptest"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/michordtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func open(t *testing.T, cfg Config) *Client {
	t.Helper()
	c, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func clientOf(t *testing.T, nodes ...string) *Client { return open(t, Config{Nodes: nodes}) }

func wantError(t *testing.T, err error, kind michord.Kind, says string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), says) {
		t.Errorf("got %v (kind %q), want kind %q and a mention of %q", err, michord.KindOf(err), kind, says)
	}
}

func TestConformance(t *testing.T) {
	c := clientOf(t, testring.Serve(t, testring.Start(t, 4)[1], gateway.Config{}).URL())
	for _, conformance := range michordtest.Cases() {
		t.Run(conformance.Name, func(t *testing.T) { conformance.Run(t, c) })
	}
	if status, err := c.Status(t.Context()); err != nil || len(status.Nodes) != 4 {
		t.Errorf("the status is %+v, %v", status, err)
	}
}

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"127.0.0.1:7480":              "http://127.0.0.1:7480",
		" http://localhost:7480/\r\n": "http://localhost:7480",
		"[::1]:7480":                  "http://[::1]:7480",
		"HTTPS://ring.example/store/": "https://ring.example/store",
	} {
		if got, err := baseURL(address); got != want || err != nil {
			t.Errorf("%q: got %q, %v, want %q", address, got, err, want)
		}
	}
	for _, bad := range []string{"", "7480", "localhost", ":7480", "ftp://a", "http://", "http://a:b", "http://a/?b", "http://user@a"} {
		_, err := New(Config{Nodes: []string{bad}})
		wantError(t, err, michord.ErrInvalid, DefaultNode)
	}
}

func TestTokenOverTLS(t *testing.T) {
	issuer := httptest.NewTLSServer(nil)
	issuer.Close()
	trusting := &tls.Config{RootCAs: x509.NewCertPool()}
	trusting.RootCAs.AddCert(issuer.Certificate())
	url := testring.Serve(t, testring.Start(t, 1)[0], gateway.Config{Token: "sesame", TLS: issuer.TLS}).URL()

	put := func(cfg Config) error {
		_, err := open(t, cfg).Put(t.Context(), "k", strings.NewReader("body"), michord.PutOptions{IfAbsent: true})
		return err
	}
	wantError(t, put(Config{Nodes: []string{url}, Token: "sesame"}), michord.ErrUnavailable, "cannot trust")
	wantError(t, put(Config{Nodes: []string{url}, Token: "wrong", TLS: trusting}), michord.ErrUnauthorized, "wrong")
	if err := put(Config{Nodes: []string{url}, Token: "sesame", TLS: trusting}); err != nil {
		t.Error(err)
	}
	_, err := clientOf(t, strings.Replace(url, "https", "http", 1)).Status(t.Context())
	wantError(t, err, michord.ErrUnavailable, "https")
}
