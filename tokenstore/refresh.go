package tokenstore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/internal/fault"
)

// A lease has no time in it. Its holder rewrites the record every heartbeat, and
// whoever has watched it stand still for leaseLife may take it. So clocks need
// not agree, and after an outage of the store the holder gets its turn first.
const (
	leaseLife       = 5 * time.Second
	heartbeat       = time.Second
	pollInterval    = 50 * time.Millisecond
	providerTimeout = 30 * time.Second
	// storeRetries is for how long a rotated token is offered to a failing store.
	storeRetries = 24 * time.Hour
)

// A refresh is one attempt to meet a need, under the account's lease.
type refresh struct {
	vault   *Vault
	account Account
	need    need
	stalled func(error) // releases the callers, while the refresh goes on

	lease, edition string
}

func (r *refresh) run(ctx context.Context) (holding, error) {
	r.lease = rand.Text()
	for {
		h, err := r.acquire(ctx)
		if err != nil || h.Lease != r.lease {
			return h, err
		}
		r.edition = h.Edition
		grant, refusal := r.callProvider(ctx, h)
		if h, overtaken, err := r.commit(ctx, grant, refusal); !overtaken {
			return h, err
		}
	}
}

// acquire returns the account under our lease, or without it if somebody else
// has met the need.
func (r *refresh) acquire(ctx context.Context) (holding, error) {
	store, key := r.vault.store, r.account.key()
	start, seen, seenAt := time.Now(), int64(0), time.Now()
	for time.Since(start) < longWait {
		e, record, err := read[holding](ctx, store, key, 0)
		if err == nil {
			err = alive(e)
		}
		if record.Version != seen {
			seen, seenAt = record.Version, time.Now()
		}
		switch {
		case err != nil || r.need.met(e.Value):
			return e.Value, err
		case e.Value.Refresh == "":
			return holding{}, fault.Credential("the provider's access token is no longer good, and it gave no refresh token")
		case e.Value.Lease == "" || time.Since(seenAt) >= leaseLife:
			e.Value.Lease = r.lease
			if err := write(ctx, store, key, e, store.config.Retention, record.Version); !errors.Is(err, ErrConflict) {
				return e.Value, err
			}
		case sleep(store.open, pollInterval) != nil:
			return holding{}, fault.Outage("the token store is closed", nil)
		}
	}
	return holding{}, fault.Outage("another replica's refresh is taking too long", nil)
}

func (r *refresh) callProvider(ctx context.Context, h holding) (grant Grant, err error) {
	ctx, cancel := context.WithTimeout(ctx, providerTimeout)
	beating, start := make(chan struct{}), time.Now()
	go func() {
		defer close(beating)
		for sleep(ctx, heartbeat) == nil {
			// A missed beat risks only the lease.
			_, _ = r.vault.update(ctx, r.account, func(e *entry[holding]) error {
				if e.Value.Lease != r.lease {
					return errUnchanged
				}
				return nil
			})
		}
	}()
	defer func() {
		if p := recover(); p != nil { // No HTTP server recovers here. The value may hold a secret.
			err = fault.Setup(fmt.Sprintf("the vault's Refresh function panicked with a %T", p), "")
		}
		r.vault.store.config.Events.Emit(ctx, auth.Event{
			Kind: auth.EventProviderRefresh, User: r.account.User, Actor: r.account.Client,
			Target: r.need.target.Audience, Duration: time.Since(start), Err: auth.AsError(ctx, err),
		})
		cancel()
		<-beating
	}()
	return r.vault.config.Refresh(ctx, Renewal{Account: r.account, Token: auth.NewSecret(h.Refresh), Target: r.need.target, Data: h.Data})
}

// commit stores the provider's answer, and keeps trying while the store is down.
// overtaken means that the account has been given a newer grant.
func (r *refresh) commit(ctx context.Context, grant Grant, refusal error) (h holding, overtaken bool, err error) {
	store := r.vault.store
	if refusal != nil {
		grant = Grant{Refresh: grant.Refresh, RefreshExpiry: grant.RefreshExpiry}
	}
	for start, lastTry := time.Now(), false; ; {
		e, err := r.vault.update(ctx, r.account, func(e *entry[holding]) error {
			if overtaken = e.exists && e.Value.Edition != r.edition; overtaken || !e.exists {
				return errUnchanged
			}
			r.settle(ctx, e, grant, refusal)
			return nil
		})
		switch {
		case err == nil && !e.exists:
			_ = r.vault.revoke(ctx, r.account, grant.Refresh) // The logout could not know this token.
			return holding{}, false, alive(e)
		case err == nil:
			return e.Value, overtaken, refusal
		case lastTry || auth.AsError(ctx, err).RetryAfter == 0:
			store.config.Events.Emit(ctx, auth.Event{Kind: auth.EventStore, Target: "refresh", User: r.account.User, Err: auth.AsError(ctx, err)})
			return holding{}, false, err
		}
		r.stalled(err)
		lastTry = sleep(store.open, heartbeat/2) != nil || time.Since(start) > storeRetries
	}
}

// settle stores a success even if the lease was lost, and even over a death:
// whoever took over was then using the token that we had spent.
func (r *refresh) settle(ctx context.Context, e *entry[holding], grant Grant, refusal error) {
	ours := e.Value.Lease == r.lease
	if refusal == nil || !grant.Refresh.IsZero() {
		r.vault.absorb(e, r.need.target, grant)
	}
	if no := auth.AsError(ctx, refusal); no != nil && ours {
		e.Value.Lease, e.Value.Dead = "", no.Code == auth.ErrAuthRequired && no.Claims == ""
	}
}
