package provider

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/procura-go/procura/internal/fault"
)

const (
	// fetchPause is the least time between two failed fetches, and between two
	// fetches that callers can provoke.
	fetchPause = 5 * time.Second
	// patience is how long callers wait for a fetch while there is an old copy.
	patience = time.Second
)

// A document is something that a provider publishes. All callers share one
// fetch, and the last good copy serves for as long as fetches fail.
type document[T any] struct {
	maxAge time.Duration
	fetch  func(context.Context) (T, error)
	report func(context.Context, time.Duration, error)

	good atomic.Pointer[edition[T]]

	mu       sync.Mutex
	running  *fetchRun
	err      error // of the last fetch
	ended    time.Time
	provoked time.Time
	closed   bool
}

type edition[T any] struct {
	value   T
	fetched time.Time
}

type fetchRun struct {
	started time.Time
	cancel  context.CancelFunc
	done    chan struct{}
}

func newDocument[T any](maxAge time.Duration, fetch func(context.Context) (T, error),
	report func(context.Context, time.Duration, error),
) *document[T] {
	return &document[T]{maxAge: maxAge, fetch: fetch, report: report}
}

// get returns the document, fetching it if it is missing or old.
func (d *document[T]) get(ctx context.Context) (T, error) {
	old := d.good.Load()
	if old != nil && time.Since(old.fetched) < d.maxAge {
		return old.value, nil
	}
	d.mu.Lock()
	failing := d.err != nil
	if d.good.Load() == old && (!failing || time.Since(d.ended) >= fetchPause) {
		d.start()
	}
	run := d.running
	d.mu.Unlock()

	if old == nil {
		return d.await(ctx, run)
	}
	if run != nil && !failing {
		ctx, cancel := context.WithDeadline(ctx, run.started.Add(patience))
		defer cancel()
		_, _ = d.await(ctx, run)
	}
	return d.good.Load().value, nil
}

// refresh is for a caller who missed something in the document. It fails if
// the last fetch did, since the thing may exist after all.
func (d *document[T]) refresh(ctx context.Context) (T, error) {
	d.mu.Lock()
	if d.running == nil && time.Since(d.provoked) >= fetchPause {
		d.provoked = time.Now()
		d.start()
	}
	run := d.running
	d.mu.Unlock()
	return d.await(ctx, run)
}

func (d *document[T]) await(ctx context.Context, run *fetchRun) (T, error) {
	var zero T
	if run != nil {
		select {
		case <-run.done:
		case <-ctx.Done():
			return zero, fault.Outage("gave up waiting for the provider", ctx.Err())
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.err != nil {
		return zero, d.err
	}
	return d.good.Load().value, nil
}

// start begins a fetch unless one is under way. The fetch belongs to no caller,
// so none can cancel it. d.mu is held.
func (d *document[T]) start() {
	if d.closed {
		d.err = fault.Outage("the provider is closed", nil)
	}
	if d.closed || d.running != nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	run := &fetchRun{started: time.Now(), cancel: cancel, done: make(chan struct{})}
	d.running = run
	go func() {
		defer cancel()
		value, err := d.fetch(ctx)
		d.report(ctx, time.Since(run.started), err)
		d.mu.Lock()
		defer d.mu.Unlock()
		d.running, d.err, d.ended = nil, err, time.Now()
		if err == nil {
			d.good.Store(&edition[T]{value, d.ended})
		}
		close(run.done)
	}()
}

func (d *document[T]) close() {
	d.mu.Lock()
	d.closed = true
	run := d.running
	d.mu.Unlock()
	if run != nil {
		run.cancel()
		<-run.done
	}
}
