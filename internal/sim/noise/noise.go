// Package noise makes incompressible bodies that are the same in every run.
package noise

import "math/rand/v2"

// Bytes returns size bytes that depend only on the size and the seed.
func Bytes(size int, seed byte) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b) // It never fails.
	return b
}
