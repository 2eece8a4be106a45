package bench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"sync"

	"github.com/michord/michord"
)

// versionLog makes the puts and reads of a key that is overwritten, and checks that each takes
// effect between its call and its return. Generations order a key's versions, so it is enough to
// compare an operation's generation with the newest that had been returned when it began.
type versionLog struct {
	mu sync.Mutex
	// newest is the greatest generation that a put or a read has returned.
	newest michord.Generation
	// offered has the SHA-256 of the body of every put that has begun. A put that has not returned,
	// or that has failed, may still be read.
	offered map[string]bool
	// bodies has the SHA-256 with which each generation was first returned.
	bodies map[michord.Generation]string
}

// put stores a new version of the key.
func (l *versionLog) put(ctx context.Context, store michord.Store, key string, body []byte, opts michord.PutOptions) (michord.Pointer, error) {
	hash := sha256.Sum256(body)
	sum := hex.EncodeToString(hash[:])
	l.offer(sum)
	oldest := l.latest() + 1
	p, err := store.Put(ctx, key, bytes.NewReader(body), opts)
	if err != nil {
		return michord.Pointer{}, err
	}
	return p.Pointer, l.check(key, oldest, p.Generation, sum)
}

// read makes a linearizable read of the key, to its last byte.
func (l *versionLog) read(ctx context.Context, store michord.Store, key string) error {
	oldest := l.latest()
	obj, err := store.Get(ctx, key, michord.GetOptions{})
	if err != nil {
		return err
	}
	defer obj.Body.Close()
	// The bytes are hashed here, since a node does not verify again what comes from its cache.
	hash := sha256.New()
	if _, err := io.Copy(hash, obj.Body); err != nil {
		return err
	}
	return l.check(key, oldest, obj.Generation, hex.EncodeToString(hash.Sum(nil)))
}

func (l *versionLog) offer(sum string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.offered == nil {
		l.offered, l.bodies = map[string]bool{}, map[michord.Generation]string{}
	}
	l.offered[sum] = true
}

func (l *versionLog) latest() michord.Generation {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.newest
}

// check records the version that an operation returned. oldest is the least generation that it
// could validly return.
func (l *versionLog) check(key string, oldest, got michord.Generation, sum string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch first, seen := l.bodies[got]; {
	case got < oldest:
		return fmt.Errorf("%q is not linearizable: an operation returned generation %d, and had to return at least %d", key, got, oldest)
	case !l.offered[sum]:
		return fmt.Errorf("generation %d of %q has a body that was never put", got, key)
	case seen && first != sum:
		return fmt.Errorf("generation %d of %q has had two bodies", got, key)
	}
	l.bodies[got], l.newest = sum, max(l.newest, got)
	return nil
}
