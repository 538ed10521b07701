// Package memstore is a tokenstore backend in the memory of one process. A
// restart logs everyone out, so it is for tests and development.
package memstore

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/procura-go/procura/tokenstore"
)

// New returns an empty backend.
func New() tokenstore.Backend { return &backend{owners: map[string]map[string]tokenstore.Record{}} }

type backend struct {
	mu     sync.Mutex
	owners map[string]map[string]tokenstore.Record
}

func clone(r tokenstore.Record) tokenstore.Record {
	r.Value, r.Age = slices.Clone(r.Value), 0
	return r
}

func (b *backend) Get(_ context.Context, key tokenstore.Key, _ time.Duration) (tokenstore.Record, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	r, ok := b.owners[key.Owner][key.Name]
	if !ok {
		return r, tokenstore.ErrNotFound
	}
	return clone(r), nil
}

func (b *backend) Put(_ context.Context, r tokenstore.Record, old int64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.owners[r.Owner][r.Name].Version != old {
		return tokenstore.ErrConflict
	}
	if b.owners[r.Owner] == nil {
		b.owners[r.Owner] = map[string]tokenstore.Record{}
	}
	b.owners[r.Owner][r.Name] = clone(r)
	return nil
}

func (b *backend) Delete(_ context.Context, key tokenstore.Key) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.remove(key)
	return nil
}

func (b *backend) remove(key tokenstore.Key) {
	if delete(b.owners[key.Owner], key.Name); len(b.owners[key.Owner]) == 0 {
		delete(b.owners, key.Owner)
	}
}

func (b *backend) List(_ context.Context, owner string) ([]tokenstore.Record, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.appendOwned(nil, owner), nil
}

func (b *backend) appendOwned(records []tokenstore.Record, owner string) []tokenstore.Record {
	for _, r := range b.owners[owner] {
		records = append(records, clone(r))
	}
	return records
}

func (b *backend) Scan(_ context.Context, cursor string, limit int) ([]tokenstore.Record, string, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var records []tokenstore.Record
	for _, owner := range slices.Sorted(maps.Keys(b.owners)) {
		if owner <= cursor {
			continue
		}
		if records = b.appendOwned(records, owner); len(records) >= limit {
			return records, owner, nil
		}
	}
	return records, "", nil
}

func (b *backend) Sweep(_ context.Context, now time.Time, limit int) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	removed := 0
	for _, records := range b.owners {
		for _, r := range records {
			if removed < limit && r.Expires.Before(now) {
				b.remove(r.Key)
				removed++
			}
		}
	}
	return removed, nil
}

func (*backend) Close() error { return nil }
