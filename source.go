package procura

import (
	"context"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/cache"
	"github.com/procura-go/procura/exchange"
	"github.com/procura-go/procura/internal/fault"
	"github.com/procura-go/procura/obo"
)

func (a *Auth) wireSource(config Config) (err error) {
	if a.source = config.Source; a.source == nil {
		if a.source, err = a.routes(config); err != nil {
			return err
		}
	}
	if config.Cache == nil {
		return nil
	}
	caching := *config.Cache
	if caching.Events == nil {
		caching.Events = a.events
	}
	if a.Cache, err = cache.New(a.source, caching); err == nil {
		a.source, a.closers = a.Cache, append(a.closers, a.Cache)
	}
	return err
}

func (a *Auth) routes(config Config) (routes byIssuer, err error) {
	for _, p := range a.providers {
		r := route{provider: p}
		if p.Config().Dialect == provider.DialectEntra {
			r.source, r.err = obo.New(p)
		} else {
			r.source, r.err = exchange.New(p, config.Exchange)
		}
		routes = append(routes, r)
	}
	switch signIn := config.SignIn; {
	case signIn != nil && !signIn.Exchange:
		routes[0].source, routes[0].err = a.SignIn.Source(nil), nil
	case signIn != nil:
		routes[0].source, err = a.SignIn.Source(routes[0].source), routes[0].err
	case config.Exchange != nil && len(routes) == 1:
		err = routes[0].err
	}
	return routes, err
}

// byIssuer sends a caller's token to the provider that issued it, and no other.
type byIssuer []route

// A route has an error if its provider can only verify tokens. That is fine
// until a tool needs more.
type route struct {
	provider *provider.Provider
	source   auth.TokenSource
	err      error
}

func (routes byIssuer) Token(ctx context.Context, req auth.TokenRequest) (auth.Token, error) {
	if req.Caller == nil {
		return auth.Token{}, fault.Setup("the request's context has no caller", "send it with the tool's own ctx")
	}
	var failure error = fault.Setup("no provider can exchange this caller's token", "set Source")
	for _, r := range routes {
		switch issued, err := r.provider.Issued(ctx, req.Caller); {
		case err != nil:
			failure = err
		case issued && r.err != nil:
			return auth.Token{}, fault.Setup(r.err.Error(), "")
		case issued:
			return r.source.Token(ctx, req)
		}
	}
	return auth.Token{}, failure
}
