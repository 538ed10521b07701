// Package crypto encrypts with AES-256-GCM. There is no choice of algorithm,
// and associated data is required: it says what a ciphertext is for, so that a
// ciphertext moved elsewhere does not open.
//
// Data that is stored goes through a [Ring], whose format every later release
// will open. Its keys come from [ParseRing], [LoadRing] or [UnwrapKey]. Losing
// them loses the data.
package crypto

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
)

// ErrOpen is the one error for data that does not decrypt. It does not say
// whether the key, the associated data or the ciphertext is wrong.
var ErrOpen = errors.New("crypto: the data does not decrypt")

var (
	errNoKey            = errors.New("crypto: the key is missing or has been destroyed")
	errNoAssociatedData = errors.New("crypto: associated data is required")
)

const keySize = 32

// A Key is a 256-bit secret. It prints as "[redacted]". The zero Key is
// missing, and every use of it fails.
type Key struct {
	// Printing a struct that holds a Key can follow one pointer, but not two.
	bytes **[keySize]byte
}

// NewKey returns a random key.
func NewKey() Key {
	b := new([keySize]byte)
	_, _ = rand.Read(b[:]) // It never fails.
	return Key{&b}
}

// IsZero reports whether the key is missing or has been destroyed.
func (k Key) IsZero() bool { return k.bytes == nil || *k.bytes == nil }

// Destroy overwrites the key with zeros, in every copy of k. It must not run
// at the same time as another use of the key.
func (k Key) Destroy() {
	if !k.IsZero() {
		clear((*k.bytes)[:])
		*k.bytes = nil
	}
}

// Derive returns the key for one purpose: HKDF-Expand with SHA-256 (RFC 5869)
// and info. It tells nothing of k, or of the keys for other purposes.
func (k Key) Derive(info string) Key {
	if k.IsZero() {
		return Key{}
	}
	derived, err := hkdf.Expand(sha256.New, (*k.bytes)[:], info, keySize)
	if err != nil {
		return Key{}
	}
	return Key{new((*[keySize]byte)(derived))}
}

// Seal encrypts plaintext under a random nonce, which is safe for 2³² messages
// under one key.
func (k Key) Seal(plaintext, associatedData []byte) ([]byte, error) {
	gcm, err := k.gcm(associatedData)
	if err != nil {
		return nil, err
	}
	return gcm.Seal(nil, nil, plaintext, associatedData), nil //nolint:gosec // It draws the nonce itself.
}

// Open decrypts what Seal returned for the same associated data.
func (k Key) Open(ciphertext, associatedData []byte) ([]byte, error) {
	gcm, err := k.gcm(associatedData)
	if err != nil {
		return nil, err
	}
	plaintext, err := gcm.Open(nil, nil, ciphertext, associatedData)
	if err != nil {
		return nil, ErrOpen
	}
	return plaintext, nil
}

func (k Key) gcm(associatedData []byte) (cipher.AEAD, error) {
	if k.IsZero() {
		return nil, errNoKey
	}
	if len(associatedData) == 0 {
		return nil, errNoAssociatedData
	}
	block, err := aes.NewCipher((*k.bytes)[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Format implements [fmt.Formatter].
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[redacted]") }

// LogValue implements [slog.LogValuer].
func (Key) LogValue() slog.Value { return slog.StringValue("[redacted]") }

// MarshalText implements [encoding.TextMarshaler].
func (Key) MarshalText() ([]byte, error) { return []byte("[redacted]"), nil }
