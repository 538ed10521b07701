package cache

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/procura-go/procura/crypto"
	"github.com/procura-go/procura/internal/digest"
)

var (
	errOff        = errors.New("the cache is off")
	errWrongOwner = errors.New("the session is another user's")
)

type user struct{ issuer, subject string }

// A sessionID is a user and a client's id, or only a name given by WithSession.
type sessionID struct {
	user user
	name string
}

type session struct {
	owner   user
	used    time.Time
	entries []*entry // least recently used first

	// The key is destroyed when the session ends, under both keyMu and the
	// table's lock. Either is enough to read it.
	keyMu sync.Mutex
	key   crypto.Key
}

// A table holds sessions and entries within their limits.
type table struct {
	idle              time.Duration
	perSession, total int

	mu  sync.Mutex
	off bool
	// These three are nil while there is no session, so an idle cache holds nothing.
	sessions *simplelru.LRU[sessionID, *session]
	entries  *simplelru.LRU[*entry, struct{}]
	sweeper  *time.Timer
	bytes    int
}

// find returns the slot for binding, starting the session if need be.
func (t *table) find(id sessionID, caller user, binding digest.Sum, now time.Time) (slot, error) {
	found, err := t.lookUp(id, caller, digest.Of("procura cache slot", string(binding[:])), now)
	if err != nil {
		return slot{}, err
	}
	return found.withKey(binding), nil
}

// lookUp returns a slot without its key. Deriving that allocates, and a garbage
// collection that delays the holder of the table's lock delays every caller.
func (t *table) lookUp(id sessionID, caller user, name digest.Sum, now time.Time) (slot, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.off {
		return slot{}, errOff
	}
	if t.sessions == nil {
		// The only error is for a size that New has ruled out.
		t.sessions, _ = simplelru.NewLRU(t.total, t.sessionEnded)
		t.entries, _ = simplelru.NewLRU(t.total, t.entryRemoved)
		t.sweeper = time.AfterFunc(t.idle, t.sweep)
	}
	s, ok := t.sessions.Peek(id) // A stranger must not keep a session alive.
	if !ok {
		s = &session{owner: caller, key: crypto.NewKey()}
	} else if s.owner != caller {
		return slot{}, errWrongOwner
	}
	s.used = now
	t.sessions.Add(id, s)

	found := slot{session: s, name: name}
	if i := s.index(name); i >= 0 {
		if e := s.entries[i]; now.Before(e.until) {
			found.entry = e
			s.entries = append(slices.Delete(s.entries, i, i+1), e)
			t.entries.Get(e)
		} else {
			t.entries.Remove(e)
		}
	}
	return found, nil
}

func (s *session) index(name digest.Sum) int {
	return slices.IndexFunc(s.entries, func(e *entry) bool { return e.name == name })
}

// holdsOther reports whether the slot's session has a live entry for target.
func (t *table) holdsOther(s slot, target digest.Sum, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(s.session.entries, func(e *entry) bool { return e.target == target && e.name != s.name && now.Before(e.until) })
}

// add stores e unless its session has ended in the meantime.
func (t *table) add(e *entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := e.session
	if s.key.IsZero() {
		return
	}
	if i := s.index(e.name); i >= 0 {
		t.entries.Remove(s.entries[i])
	} else if len(s.entries) >= t.perSession {
		t.entries.Remove(s.entries[0])
	}
	s.entries = append(s.entries, e)
	t.bytes += len(e.sealed)
	t.entries.Add(e, struct{}{})
}

func (t *table) remove(e *entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.entries != nil {
		t.entries.Remove(e)
	}
}

func (t *table) end(id sessionID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sessions != nil {
		t.sessions.Remove(id)
	}
}

func (t *table) entryRemoved(e *entry, _ struct{}) {
	t.bytes -= len(e.sealed)
	e.session.entries = slices.DeleteFunc(e.session.entries, func(other *entry) bool { return other == e })
}

func (t *table) sessionEnded(_ sessionID, s *session) {
	for len(s.entries) > 0 {
		t.entries.Remove(s.entries[0])
	}
	s.keyMu.Lock()
	defer s.keyMu.Unlock()
	s.key.Destroy()
}

// sweep ends idle sessions, and runs again when the next one is due.
func (t *table) sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.sessions != nil {
		_, oldest, ok := t.sessions.GetOldest()
		if !ok {
			t.reset()
		} else if left := t.idle - time.Since(oldest.used); left > 0 {
			t.sweeper.Reset(left)
			return
		} else {
			t.sessions.RemoveOldest()
		}
	}
}

func (t *table) reset() {
	if t.sessions != nil {
		t.sweeper.Stop()
		t.sessions.Purge()
		t.sessions, t.entries, t.sweeper = nil, nil, nil
	}
}

func (t *table) clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reset()
}

func (t *table) setEnabled(on bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.off = !on; t.off {
		t.reset()
	}
}

func (t *table) stats() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sessions == nil {
		return Stats{}
	}
	return Stats{Sessions: t.sessions.Len(), Entries: t.entries.Len(), Bytes: t.bytes}
}
