package wire

import (
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/michord/michord"
)

// kdfIterations is the PBKDF2 iteration count. It slows the guessing of a weak secret from a
// certificate, which anyone who can reach a node may fetch.
const kdfIterations = 100_000

var errWrongSecret = michord.ErrUnauthorized.Errorf("the node there has a different ring secret")

// deriveAuthority derives the key of the ring's certificate authority from the ring's secret,
// so every member has the same one.
func deriveAuthority(secret string) (ed25519.PrivateKey, error) {
	seed, err := pbkdf2.Key(sha256.New, secret, []byte("michord ring authority"), kdfIterations, ed25519.SeedSize)
	if err != nil {
		return nil, fmt.Errorf("derive the ring's key: %w", err)
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// tlsConfig returns a configuration for mutual TLS that accepts exactly the nodes that have
// the authority's key.
//
// Each node signs its own certificate with that key. Names and dates are not checked, because
// a node is identified by its key alone, and a wrong clock must not lock it out.
func tlsConfig(authority, key ed25519.PrivateKey) (*tls.Config, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), authority)
	if err != nil {
		return nil, fmt.Errorf("make this node's certificate: %w", err)
	}
	trusted := ed25519.PublicKey(authority[ed25519.SeedSize:])
	return &tls.Config{
		Certificates:           []tls.Certificate{{Certificate: [][]byte{cert}, PrivateKey: key}},
		NextProtos:             protocols,
		MinVersion:             tls.VersionTLS13,
		ServerName:             "michord",
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // VerifyConnection checks the certificate instead.
		VerifyConnection: func(state tls.ConnectionState) error {
			if _, err := peerID(state); err != nil {
				return err
			}
			if leaf := state.PeerCertificates[0]; !ed25519.Verify(trusted, leaf.RawTBSCertificate, leaf.Signature) {
				return errWrongSecret
			}
			return nil
		},
	}, nil
}

// peerID returns the identifier of the node that presented a certificate in a handshake.
func peerID(state tls.ConnectionState) (ID, error) {
	if len(state.PeerCertificates) > 0 {
		if key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return IDOf(key), nil
		}
	}
	return ID{}, errors.New("the peer is not a michord node")
}
