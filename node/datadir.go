package node

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/ring"
)

const (
	keySetting = disk.Setting[[]byte]("key")

	secretName = "secret"
	// shortSecret is the length below which a secret could be guessed, offline,
	// by anyone who can reach a node.
	shortSecret = 16
)

// openData opens and locks the data directory, and returns the node's key. It makes both if
// they do not exist.
func (n *Node) openData() (ed25519.PrivateKey, error) {
	dir := n.cfg.DataDir
	_, err := os.Stat(dir)
	newDir := errors.Is(err, fs.ErrNotExist)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	if !disk.Exists(dir) && objects.HasFiles(dir) {
		return nil, disk.MissingError(dir, "bodies")
	}
	// A node saves a secret only after it has a database, so a secret alone means that the database
	// is lost. A node that joins is the exception, since its operator may have put the secret there.
	secretPath := filepath.Join(dir, secretName)
	_, err = os.Stat(secretPath)
	hadSecret := err == nil
	if !disk.Exists(dir) && hadSecret && len(n.cfg.Join) == 0 && n.cfg.Secret == "" {
		return nil, disk.MissingError(dir, "a ring's secret")
	}
	if n.db, err = disk.Open(dir, n.env.Disk, n.log); err != nil {
		return nil, err
	}
	seed, known, err := keySetting.Load(n.db)
	n.onClose(func() error {
		// Only a database that this start made, and that is in no ring, is deleted.
		if joined, joinedErr := ring.Joined(n.db); known || joined || err != nil || joinedErr != nil {
			return n.db.Close()
		}
		if !hadSecret {
			_ = os.Remove(secretPath) // there may be none
		}
		err := n.db.Destroy()
		if newDir {
			_ = os.Remove(dir) // it stays if anything else is in it
		}
		return err
	})
	n.onStop(n.tasks.Stop) // in case the start fails
	damaged := tasks.NewTrigger()
	n.db.NotifyDamage(damaged)
	n.tasks.Every(time.Hour, damaged, func(context.Context) {
		if err := n.db.Err(); err != nil {
			n.fail(err)
		}
	})
	switch {
	case err != nil:
		return nil, err
	case known && len(seed) != ed25519.SeedSize:
		return nil, fmt.Errorf("the node's key in %s is damaged", dir)
	case known:
		return ed25519.NewKeyFromSeed(seed), nil
	}
	key := n.env.Key
	if key == nil {
		seed = make([]byte, ed25519.SeedSize)
		rand.Read(seed)
		key = ed25519.NewKeyFromSeed(seed)
	}
	return key, keySetting.Save(n.db, key.Seed())
}

// secret returns the ring's secret: the one in the Config, or else the one in the data
// directory, or for a node that creates a ring a new one.
func (n *Node) secret() (string, error) {
	if given := n.cfg.Secret; given != "" {
		if len(given) < shortSecret {
			n.log.Warn("the ring's secret is short enough to guess: use 16 random characters or more")
		}
		return given, nil
	}
	path := filepath.Join(n.cfg.DataDir, secretName)
	kept, err := os.ReadFile(path)
	if secret := strings.TrimSpace(string(kept)); secret != "" {
		n.secretFile = path
		return secret, nil
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("read the ring's secret: %w", err)
	}
	joined, err := ring.Joined(n.db)
	if err != nil {
		return "", err
	}
	if joined || len(n.cfg.Join) > 0 {
		return "", michord.ErrInvalid.Errorf("this node needs its ring's secret: set MICHORD_SECRET, or give --secret-file")
	}
	secret := rand.Text()
	if err := n.db.WriteFile(path, []byte(secret+"\n")); err != nil {
		return "", fmt.Errorf("save the ring's secret: %w", err)
	}
	n.secretFile = path
	return secret, nil
}
