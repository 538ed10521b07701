package crypto

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

// What a Ring seals is a version byte, the key's id, a salt, and what
// [Key.Seal] returns under the key derived from those three.
const (
	ringVersion = 1
	idSize      = 8
	headerSize  = 1 + idSize + 24
)

// ErrUnknownKey says that data was sealed with a key that is not in the ring.
var ErrUnknownKey = errors.New("crypto: the key is not in the ring")

// A Ring seals with its first key and opens with any. It is safe for concurrent use.
//
// Each message has a key of its own, derived from a random 192-bit salt, so
// GCM's limit on messages for a key is never approached.
type Ring struct {
	keys []Key
	ids  []string
}

// NewRing returns a ring that seals with the first key.
func NewRing(keys ...Key) (*Ring, error) {
	if len(keys) == 0 || slices.ContainsFunc(keys, Key.IsZero) {
		return nil, errNoKey
	}
	r := &Ring{keys: slices.Clone(keys)}
	for _, key := range keys {
		r.ids = append(r.ids, key.ID())
	}
	return r, nil
}

// ID returns a name for the key that is no secret, or "" if it is missing.
func (k Key) ID() string {
	if k.IsZero() {
		return ""
	}
	return hex.EncodeToString((*k.Derive("procura key id").bytes)[:idSize])
}

// IDs returns the ids of the keys. The first one seals.
func (r *Ring) IDs() []string { return slices.Clone(r.ids) }

// Seal encrypts plaintext with the first key.
func (r *Ring) Seal(plaintext, associatedData []byte) ([]byte, error) {
	if len(r.keys) == 0 {
		return nil, errNoKey
	}
	header := make([]byte, headerSize)
	header[0] = ringVersion
	if _, err := hex.Decode(header[1:], []byte(r.ids[0])); err != nil {
		return nil, err
	}
	_, _ = rand.Read(header[1+idSize:]) // It never fails.
	key := messageKey(r.keys[0], header)
	defer key.Destroy()
	sealed, err := key.Seal(plaintext, associatedData)
	if err != nil {
		return nil, err
	}
	return append(header, sealed...), nil
}

// Open decrypts what Seal returned for the same associated data. The error is
// [ErrUnknownKey] or [ErrOpen], and names the key.
func (r *Ring) Open(sealed, associatedData []byte) ([]byte, error) {
	id := SealedWith(sealed)
	if id == "" {
		return nil, fmt.Errorf("%w: it is damaged, or from a later release", ErrOpen)
	}
	i := slices.Index(r.ids, id)
	if i < 0 {
		return nil, fmt.Errorf("%w: the data needs key %s, and the ring has %s", ErrUnknownKey, id, r.ids)
	}
	key := messageKey(r.keys[i], sealed[:headerSize])
	defer key.Destroy()
	plaintext, err := key.Open(sealed[headerSize:], associatedData)
	if err != nil {
		return nil, fmt.Errorf("%w with key %s", err, id)
	}
	return plaintext, nil
}

// SealedWith returns the id of the key that a Ring sealed the data with, or "".
func SealedWith(sealed []byte) string {
	if len(sealed) < headerSize || !bytes.HasPrefix(sealed, []byte{ringVersion}) {
		return ""
	}
	return hex.EncodeToString(sealed[1 : 1+idSize])
}

func messageKey(key Key, header []byte) Key { return key.Derive("procura message " + string(header)) }
