// Package procura protects an MCP server and lets its tools call other systems
// as the user.
//
// It only wires the packages below it into the common set-ups. Each of them
// also works alone: start with package auth to see how they fit.
package procura

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authserver"
	"github.com/procura-go/procura/auth/guard"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/cache"
	"github.com/procura-go/procura/internal/closers"
)

// Auth is a server's protection and its way to act as its users. It is safe
// for concurrent use.
type Auth struct {
	// Guard goes to an MCP adapter, or wraps a plain handler.
	Guard *guard.Guard
	// Cache is nil unless [Config.Cache] was set.
	Cache *cache.Cache
	// SignIn is nil unless [Config.SignIn] was set. The guard serves its endpoints.
	SignIn *authserver.Server

	closers   closers.Stack
	providers []*provider.Provider
	source    auth.TokenSource
	events    auth.Observer
}

// New checks config and fetches each provider's keys. A provider that is down
// is no error, so that a server can start during an outage: it answers 503
// until the provider is back. ctx is used for this call only.
func New(ctx context.Context, config Config) (*Auth, error) {
	a := &Auth{events: config.Events}
	if err := a.wire(ctx, config); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

func (a *Auth) wire(ctx context.Context, config Config) (err error) {
	guarding := guard.Config{
		Resource: strings.TrimSpace(config.Resource), Scopes: config.Scopes, Policy: config.Policy, Events: config.Events,
		Origins: config.Origins, OpenPaths: config.OpenPaths, TrustedProxies: config.TrustedProxies, InsecureCaller: config.InsecureCaller,
	}
	if guarding.Resource == "" {
		return errors.New("procura: Resource is missing; give the URL that clients use for the MCP endpoint")
	}
	if config.InsecureCaller == nil || config.Provider.Issuer != "" || len(config.OtherProviders) > 0 || config.SignIn != nil {
		if err := a.wireProviders(ctx, config, &guarding); err != nil {
			return err
		}
	}
	if a.Guard, err = guard.New(guarding); err != nil {
		return err
	}
	if err := a.wireSource(config); err != nil {
		return err
	}
	return a.checkProviders(ctx)
}

func (a *Auth) wireProviders(ctx context.Context, config Config, guarding *guard.Config) (err error) {
	for _, c := range slices.Concat([]provider.Config{config.Provider}, config.OtherProviders) {
		if err := a.trust(c, guarding.Resource); err != nil {
			return err
		}
		guarding.AuthorizationServers = append(guarding.AuthorizationServers, c.Issuer)
	}
	if config.SignIn != nil {
		return a.wireSignIn(ctx, *config.SignIn, guarding)
	}
	guarding.RequestScopes = a.providers[0].RequestScopes
	guarding.Verifier, err = provider.NewVerifier(a.providers...)
	return err
}

func (a *Auth) trust(config provider.Config, resource string) error {
	if len(config.Audiences) == 0 {
		// Clients add a slash to a bare host, and some drop one from a path.
		bare := strings.TrimSuffix(resource, "/")
		config.Audiences = []string{resource}
		if bare != resource || strings.Count(bare, "/") == 2 {
			config.Audiences = []string{bare, bare + "/"}
		}
	}
	if config.Events == nil {
		config.Events = a.events
	}
	p, err := provider.New(config)
	if err == nil {
		a.providers, a.closers = append(a.providers, p), append(a.closers, p)
	}
	return err
}

func (a *Auth) checkProviders(ctx context.Context) error {
	wait, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	for _, p := range a.providers {
		err := p.Check(wait)
		dns, _ := errors.AsType[*net.DNSError](err)
		if err != nil && (auth.AsError(ctx, err).RetryAfter == 0 || dns != nil && dns.IsNotFound) {
			return err
		}
	}
	return ctx.Err()
}

// Provider returns [Config.Provider], opened, or nil if there is none.
func (a *Auth) Provider() *provider.Provider {
	if len(a.providers) == 0 {
		return nil
	}
	return a.providers[0]
}

// Close ends the background work, empties the cache and closes what New opened.
func (a *Auth) Close() error { return a.closers.Close() }
