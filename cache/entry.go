package cache

import (
	"slices"
	"time"
	"unsafe"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/crypto"
	"github.com/procura-go/procura/internal/digest"
)

// An entry is one delegated token. It does not change once made.
type entry struct {
	session *session
	name    digest.Sum
	target  digest.Sum
	sealed  []byte
	scopes  []string
	expiry  time.Time // the token's
	until   time.Time // the entry's
}

// A slot is the place in a session for one caller's token and one target.
type slot struct {
	session *session
	name    digest.Sum // a hash of the binding, from which the key cannot be had
	key     crypto.Key
	entry   *entry // nil if the slot is empty
}

// withKey adds the slot's key. If the session has just ended, the slot is empty
// and seals nothing.
func (s slot) withKey(binding digest.Sum) slot {
	s.session.keyMu.Lock()
	defer s.session.keyMu.Unlock()
	if s.key = s.session.key.Derive("procura cache entry " + string(binding[:])); s.key.IsZero() {
		s.entry = nil
	}
	return s
}

func seal(s slot, binding digest.Sum, token auth.Token, until time.Time) (*entry, error) {
	plaintext := []byte(token.Value.Reveal())
	defer clear(plaintext)
	sealed, err := s.key.Seal(plaintext, binding[:])
	return &entry{
		session: s.session, name: s.name, sealed: sealed,
		scopes: slices.Clone(token.Scopes), expiry: token.Expiry, until: until,
	}, err
}

func (e *entry) open(key crypto.Key, binding digest.Sum) (auth.Token, error) {
	plaintext, err := key.Open(e.sealed, binding[:])
	value := unsafe.String(unsafe.SliceData(plaintext), len(plaintext)) //nolint:gosec // Nothing else has these bytes.
	return auth.Token{Value: auth.NewSecret(value), Expiry: e.expiry, Scopes: slices.Clone(e.scopes)}, err
}
