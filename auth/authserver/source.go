package authserver

import (
	"context"
	"errors"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/internal/fault"
	"github.com/procura-go/procura/tokenstore"
)

// Source returns the source of delegated tokens for callers of this server.
//
// If exchange is nil, it gives the provider's stored access token: on Entra one
// for each API, and elsewhere the same one for every target. Otherwise it hands
// that token to exchange, a source from package obo or exchange.
//
// When the provider wants consent or MFA, the user's next sign-in asks for it.
// When only a new sign-in can help, the caller's authorization ends.
func (s *Server) Source(exchange auth.TokenSource) auth.TokenSource { return source{s, exchange} }

type source struct {
	*Server
	exchange auth.TokenSource
}

func (s source) Token(ctx context.Context, req auth.TokenRequest) (auth.Token, error) {
	if req.Caller == nil || req.Caller.Authorization == "" {
		return auth.Token{}, auth.AsError(ctx, fault.Setup("the request has no caller who signed in here", "send it with the tool's own ctx"))
	}
	account := tokenstore.Account{User: req.Caller.ID(), Name: req.Caller.Authorization}
	token, err := s.get(ctx, account, req)
	e := auth.AsError(ctx, err)
	switch {
	case e == nil:
		return token, nil
	case e.Code == auth.ErrConsentRequired:
		err = s.remember(ctx, account.User, account.Name, want{Scopes: e.Scopes})
	case e.Code == auth.ErrAuthRequired && e.Claims != "":
		err = s.end(ctx, account.User, account.Name, want{Scopes: e.Scopes, Claims: e.Claims})
	case e.Code == auth.ErrAuthRequired:
		err = s.end(ctx, account.User, account.Name, want{})
	default:
		return auth.Token{}, e
	}
	if err != nil {
		return auth.Token{}, auth.AsError(ctx, err)
	}
	return auth.Token{}, e
}

func (s source) get(ctx context.Context, account tokenstore.Account, req auth.TokenRequest) (auth.Token, error) {
	if s.exchange == nil {
		return s.flow.Token(ctx, s.vault, account, req)
	}
	req.Caller = req.Caller.Clone()
	for rejected := (auth.Secret{}); ; rejected = req.Caller.Token {
		stored, err := s.vault.Token(ctx, account, auth.Target{}, rejected)
		if err != nil {
			return auth.Token{}, err
		}
		req.Caller.Token, req.Caller.Expiry = stored.Value, stored.Expiry
		token, err := s.exchange.Token(ctx, req)
		if !rejected.IsZero() || !errors.Is(err, auth.ErrAuthRequired) || auth.AsError(ctx, err).Claims != "" {
			return token, err
		}
	}
}
