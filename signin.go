package procura

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authserver"
	"github.com/procura-go/procura/auth/guard"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/crypto"
	"github.com/procura-go/procura/internal/entrascope"
	"github.com/procura-go/procura/internal/sqlopen"
	"github.com/procura-go/procura/tokenstore"
)

// SignIn describes the embedded authorization server. Register its redirect URI
// at the provider: /oauth/callback on the resource's host.
type SignIn struct {
	// Dir is where a missing Store is kept, as tokens.db, and missing Keys, as
	// key. So that no program links a driver that it does not use, the former needs
	//
	//	import _ "github.com/procura-go/procura/tokenstore/sqlite"
	Dir string
	// Store and Keys are what replicas share. Close leaves this Store open.
	Store tokenstore.Backend
	Keys  *crypto.Ring

	// Exchange has tools reach APIs by on-behalf-of or RFC 8693. Otherwise they
	// use the provider's stored token.
	Exchange bool

	authserver.Options
}

func (a *Auth) wireSignIn(ctx context.Context, config SignIn, guarding *guard.Config) error {
	policy, err := auth.NewAuthorizer(guarding.Policy, nil)
	if err != nil {
		return err
	}
	store, err := a.openStore(ctx, config)
	if err != nil {
		return err
	}
	// On-behalf-of needs a token for this app, and the first scope decides that.
	if p := a.providers[0].Config(); config.Exchange && p.Dialect == provider.DialectEntra {
		if len(config.ProviderScopes) == 0 || !slices.Contains(p.Audiences, entrascope.API(config.ProviderScopes[0])) {
			config.ProviderScopes = slices.Concat([]string{p.ClientID + "/.default"}, config.ProviderScopes)
		}
	}
	if a.SignIn, err = authserver.New(authserver.Config{
		Resource: guarding.Resource, Provider: a.providers[0], Store: store, Options: config.Options,
		DefaultScopes: guarding.Scopes, OtherScopes: policy.Scopes(), Events: a.events,
	}); err != nil {
		return err
	}
	guarding.SignIn, guarding.Verifier, guarding.AuthorizationServers[0] = a.SignIn, a.SignIn, a.SignIn.Issuer()
	if len(a.providers) > 1 {
		others, err := provider.NewVerifier(a.providers[1:]...)
		guarding.Verifier = ownFirst{a.SignIn, others}
		return err
	}
	return nil
}

func (a *Auth) openStore(ctx context.Context, config SignIn) (store *tokenstore.Store, err error) {
	if config.Dir == "" && (config.Store == nil || config.Keys == nil) {
		return nil, errors.New("procura: SignIn needs a Dir, or both a Store and Keys")
	}
	if config.Store == nil {
		if config.Store, err = sqlopen.SQLite(ctx, filepath.Join(config.Dir, "tokens.db")); err != nil {
			return nil, err
		}
		a.closers = append(a.closers, config.Store)
	}
	if config.Keys == nil {
		if config.Keys, err = crypto.LoadRing(filepath.Join(config.Dir, "key")); err != nil {
			return nil, err
		}
	}
	if store, err = tokenstore.New(tokenstore.Config{Backend: config.Store, Keys: config.Keys, Events: a.events}); err == nil {
		a.closers = append(a.closers, store)
	}
	return store, err
}

// ownFirst keeps our own tokens from being shown to another provider.
type ownFirst struct{ own, others auth.Verifier }

func (v ownFirst) Verify(ctx context.Context, token auth.Secret) (*auth.Principal, error) {
	if tokenstore.IsToken(token) {
		return v.own.Verify(ctx, token)
	}
	return v.others.Verify(ctx, token)
}
