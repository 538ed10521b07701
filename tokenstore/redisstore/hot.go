package redisstore

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/procura-go/procura/tokenstore"
)

const (
	hotTimeout = 200 * time.Millisecond
	hotPause   = 2 * time.Second
)

// NewHotLayer returns durable with Redis in front of it, so that replicas share
// their reads for access tokens. Closing it closes durable.
//
// Every write, and every read that spends a token, goes to durable. A copy in
// Redis carries the time at which it was read, and is never used beyond the
// revocation delay. So losing Redis, or restoring an old snapshot of it, loses
// nothing and revives nothing. Set ContextTimeoutEnabled on the client, or a
// Redis that hangs slows requests down.
func NewHotLayer(client redis.UniversalClient, prefix string, durable tokenstore.Backend) (tokenstore.Backend, error) {
	prefix, err := checkPrefix(client, prefix)
	if err != nil {
		return nil, err
	}
	if durable == nil {
		return nil, errors.New("redisstore: the durable backend is nil")
	}
	return &hotLayer{Backend: durable, client: client, prefix: prefix + "hot1:"}, nil
}

type hotLayer struct {
	tokenstore.Backend
	client redis.UniversalClient
	prefix string
	failed atomic.Pointer[time.Time]
}

func (h *hotLayer) name(key tokenstore.Key) string { return h.prefix + key.Owner + "/" + key.Name }

// try runs a command unless Redis has just failed. No failure matters.
func (h *hotLayer) try(ctx context.Context, command func(context.Context) error) {
	if at := h.failed.Load(); at != nil && time.Since(*at) < hotPause {
		return
	}
	limited, cancel := context.WithTimeout(ctx, hotTimeout)
	defer cancel()
	if err := command(limited); err != nil && !errors.Is(err, redis.Nil) && ctx.Err() == nil {
		h.failed.Store(new(time.Now()))
	}
}

func (h *hotLayer) Get(ctx context.Context, key tokenstore.Key, maxAge time.Duration) (tokenstore.Record, error) {
	if maxAge < time.Millisecond {
		return h.Backend.Get(ctx, key, 0)
	}
	var data []byte
	h.try(ctx, func(ctx context.Context) (err error) {
		data, err = h.client.Get(ctx, h.name(key)).Bytes()
		return err
	})
	if len(data) > 8 {
		r, err := decode(key, data[8:])
		if r.Age = time.Since(time.UnixMicro(number(data))); err == nil && r.Age >= 0 && r.Age < maxAge {
			return r, nil
		}
	}
	asOf := time.Now()
	r, err := h.Backend.Get(ctx, key, 0)
	if err == nil {
		h.try(ctx, func(ctx context.Context) error {
			return h.client.Set(ctx, h.name(key), append(bigEndian(asOf.UnixMicro()), encode(r)...), maxAge).Err()
		})
	}
	return r, err
}

func (h *hotLayer) Put(ctx context.Context, r tokenstore.Record, old int64) error {
	if old != 0 {
		defer h.forget(ctx, r.Key)
	}
	return h.Backend.Put(ctx, r, old)
}

func (h *hotLayer) Delete(ctx context.Context, key tokenstore.Key) error {
	defer h.forget(ctx, key)
	return h.Backend.Delete(ctx, key)
}

func (h *hotLayer) forget(ctx context.Context, key tokenstore.Key) {
	h.try(ctx, func(ctx context.Context) error { return h.client.Del(ctx, h.name(key)).Err() })
}
