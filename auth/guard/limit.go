package guard

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/procura-go/procura/auth"
)

const (
	window         = time.Minute
	maxUsers       = 100_000
	limiterTimeout = 250 * time.Millisecond
	limiterPause   = 5 * time.Second
)

// A Limiter counts calls for several replicas. Package redisstore has one.
type Limiter interface {
	// Take counts calls, which is at most limit, and returns 0 if the user has
	// then made at most limit in the last minute. Otherwise it counts nothing, and
	// returns how long it is until they would fit.
	Take(ctx context.Context, user string, calls, limit int) (time.Duration, error)
}

type user struct{ issuer, subject string }

// A limit is a sliding window that knows the time of every call.
type limit struct {
	perMinute int
	shared    Limiter
	events    auth.Observer
	start     time.Time

	mu     sync.Mutex
	users  *simplelru.LRU[user, []time.Duration] // since start, oldest first
	failed time.Time                             // when shared last did
}

func newLimit(c Config) *limit {
	if c.CallsPerMinute == 0 {
		return nil
	}
	users, _ := simplelru.NewLRU[user, []time.Duration](maxUsers, nil) // It fails only for a size below 1.
	return &limit{perMinute: c.CallsPerMinute, shared: c.Limiter, events: c.Events, start: time.Now(), users: users}
}

func (l *limit) take(ctx context.Context, calls int) *auth.Error {
	if l == nil || calls == 0 {
		return nil
	}
	var wait time.Duration
	advice := "send fewer calls in one batch" // No wait would help, so none is named.
	if calls <= l.perMinute {
		if wait, advice = l.wait(ctx, auth.Caller(ctx), calls), "wait and try again"; wait <= 0 {
			return nil
		}
	}
	e := auth.AsError(ctx, &auth.Error{
		Code: auth.ErrForbidden, RetryAfter: wait, Advice: fmt.Sprintf("the limit is %d tool calls a minute; %s", l.perMinute, advice),
	})
	l.events.Emit(ctx, auth.Event{Kind: auth.EventRateLimit, Err: e})
	return e
}

func (l *limit) wait(ctx context.Context, caller *auth.Principal, calls int) time.Duration {
	// Calls are counted here too, so that a failure of shared frees no allowance.
	if wait, answered := l.askShared(ctx, caller, calls); answered && wait > 0 {
		return wait
	} else if answered {
		l.count(caller, calls)
		return 0
	}
	return l.count(caller, calls)
}

func (l *limit) askShared(ctx context.Context, caller *auth.Principal, calls int) (wait time.Duration, answered bool) {
	if l.shared == nil {
		return 0, false
	}
	l.mu.Lock()
	paused := time.Since(l.failed) < limiterPause
	l.mu.Unlock()
	if paused {
		return 0, false
	}
	// A caller who hangs up must not look like an outage.
	limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), limiterTimeout)
	defer cancel()
	wait, err := l.shared.Take(limited, caller.ID(), calls, l.perMinute)
	if err != nil {
		l.mu.Lock()
		l.failed = time.Now()
		l.mu.Unlock()
		l.events.Emit(ctx, auth.Event{Kind: auth.EventRateLimit, Err: auth.AsError(ctx, err)})
	}
	return wait, err == nil
}

func (l *limit) count(caller *auth.Principal, calls int) time.Duration {
	key := user{caller.Issuer, caller.Subject}
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Since(l.start)
	times, _ := l.users.Get(key)
	for len(times) > 0 && times[0] <= now-window {
		times = times[1:]
	}
	if over := len(times) + calls - l.perMinute; over > 0 {
		return times[over-1] + window - now
	}
	for range calls {
		times = append(times, now)
	}
	l.users.Add(key, times)
	if _, oldest, _ := l.users.GetOldest(); oldest[len(oldest)-1] <= now-window {
		l.users.RemoveOldest()
	}
	return 0
}
