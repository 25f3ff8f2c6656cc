package main

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"testing"

	"cairn/internal/config"
)

func TestKeygenKeepsItsKeyPrivateAndReplacesNone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "user.key")
	public, err := writeNewKey(path)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := writeNewKey(path); err == nil {
		t.Error("a second key was written to the same file")
	}
	private, err := config.ReadPrivateKey(path)
	if err != nil || !ed25519.PublicKey(public[:]).Equal(private.Public()) {
		t.Errorf("the file does not hold the key of %s: %v", public, err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}

	text, err := os.ReadFile(path)
	if err != nil || os.WriteFile(path, append([]byte("\ufeff"), text...), 0o600) != nil {
		t.Fatal("cannot give the file a byte-order mark")
	}
	if marked, err := config.ReadPrivateKey(path); err != nil || !marked.Equal(private) {
		t.Errorf("as a Windows editor saves it: %v", err)
	}
}
