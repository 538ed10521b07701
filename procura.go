// Package procura protects an MCP server and lets its tools call other systems
// as the user.
//
// It only wires the packages below it into the common set-ups. Each of them
// also works alone: start with package auth to see how they fit.
package procura

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authserver"
	"github.com/procura-go/procura/auth/guard"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/internal/closers"
	"github.com/procura-go/procura/internal/fault"
)

// Auth is a server's protection and its way to act as its users. It is safe
// for concurrent use.
type Auth struct {
	// Guard goes to an MCP adapter, or wraps a plain handler.
	Guard *guard.Guard
	// SignIn is nil unless [Config.SignIn] was set. The guard serves its endpoints.
	SignIn *authserver.Server

	config  Config
	trusted atomic.Pointer[trusted]
	closers closers.Stack

	mu       sync.Mutex // of reloading and closing
	closed   chan struct{}
	watching sync.WaitGroup
}

// New checks config and fetches each provider's keys. A provider that is down
// is no error, so that a server can start during an outage: it answers 503
// until the provider is back. ctx is used for this call only.
func New(ctx context.Context, config Config) (*Auth, error) {
	if config.Resource = strings.TrimSpace(config.Resource); config.Resource == "" {
		return nil, errors.New("procura: Resource is missing; give the URL that clients use for the MCP endpoint")
	}
	a := &Auth{config: config, closed: make(chan struct{})}
	t := &trusted{}
	a.trusted.Store(t)
	if err := a.wire(ctx, t); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

func (a *Auth) wire(ctx context.Context, t *trusted) (err error) {
	c := a.config
	guarding := guard.Config{
		Resource: c.Resource, Scopes: c.Scopes, Policy: c.Policy, CallsPerMinute: *cmp.Or(c.CallsPerMinute, new(60)), Limiter: c.Limiter,
		Origins: c.Origins, OpenPaths: c.OpenPaths, TrustedProxies: c.TrustedProxies, InsecureCaller: c.InsecureCaller, Events: c.Events,
	}
	if err := t.openProviders(c, nil); err != nil {
		return err
	}
	if c.SignIn != nil {
		if err := a.wireSignIn(ctx, c, t.members[0].provider); err != nil {
			return err
		}
		guarding.SignIn = a.SignIn
	} else if len(t.members) > 0 {
		guarding.RequestScopes = func(scopes []string) []string { return a.Provider().RequestScopes(scopes) }
	}
	if err := t.connect(c, a.SignIn, nil); err != nil {
		return err
	}
	guarding.Verifier, guarding.AuthorizationServers = t.verifier, t.servers
	if a.Guard, err = guard.New(guarding); err != nil {
		return err
	}
	return t.check(ctx)
}

// Provider returns [Config.Provider], opened, or nil if there is none. After a
// reload, ask again.
func (a *Auth) Provider() *provider.Provider {
	if t := a.trusted.Load(); len(t.members) > 0 {
		return t.members[0].provider
	}
	return nil
}

// Verify checks a token as the guard does.
func (a *Auth) Verify(ctx context.Context, token auth.Secret) (*auth.Principal, error) {
	if v := a.trusted.Load().verifier; v != nil {
		return v.Verify(ctx, token)
	}
	return nil, auth.AsError(ctx, fault.Setup("no provider is trusted", "authentication is off"))
}

// Close ends the background work, empties the caches and closes what New opened.
func (a *Auth) Close() error {
	a.mu.Lock()
	if !a.isClosed() {
		close(a.closed)
	}
	a.mu.Unlock()
	a.watching.Wait()
	err := a.closers.Close() // The store finishes its refreshes while the providers are open.
	a.trusted.Load().closeAllBut(nil)
	return err
}

func (a *Auth) isClosed() bool {
	select {
	case <-a.closed:
		return true
	default:
		return false
	}
}
