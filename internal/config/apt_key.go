package config

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"strings"

	"cairn/internal/textfile"
)

// PublicKey is a user network's Ed25519 key, written in base64.
type PublicKey [ed25519.PublicKeySize]byte

func (k PublicKey) String() string { return base64.StdEncoding.EncodeToString(k[:]) }

// MarshalText implements encoding.TextMarshaler.
func (k PublicKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *PublicKey) UnmarshalText(text []byte) error {
	raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(raw) != len(k) {
		return errors.New("not a public key; give the 44 characters of base64 that `cairn apt keygen` prints")
	}
	*k = PublicKey(raw)
	return nil
}

// EncodePrivateKey returns the contents of a key file: PKCS #8 in PEM.
func EncodePrivateKey(key ed25519.PrivateKey) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}

// ReadPrivateKey reads a key file. Its errors quote none of the contents.
func ReadPrivateKey(path string) (ed25519.PrivateKey, error) {
	text, err := readFile(path)
	if err != nil {
		return nil, fmt.Errorf("%w; give a readable file that `cairn apt keygen` wrote", err)
	}
	text, _ = io.ReadAll(textfile.NewReader(bytes.NewReader(text))) // what is not text ends the key
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes) // an error leaves no key
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%q holds no Ed25519 private key in PEM; make one with `cairn apt keygen`", path)
}
