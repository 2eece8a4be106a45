package testring

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

// Damage flips a bit in each occurrence of text in the database of a stopped node.
func Damage(t *testing.T, dataDir, text string) {
	t.Helper()
	path := filepath.Join(dataDir, "michord.db")
	content, err := os.ReadFile(path)
	if err != nil || !bytes.Contains(content, []byte(text)) {
		t.Fatalf("cannot find %q in %s: %v", text, path, err)
	}
	flipped := []byte(text)
	flipped[len(flipped)/2] ^= 1
	if err := os.WriteFile(path, bytes.ReplaceAll(content, []byte(text), flipped), 0o600); err != nil {
		t.Fatal(err)
	}
}
