package provider

import (
	"context"
	"net/url"
	"time"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/internal/fault"
)

// Tokens is a token endpoint's reply.
type Tokens struct {
	Access      auth.Token
	Refresh, ID auth.Secret
	// IssuedType is the issued_token_type of RFC 8693.
	IssuedType string
	// RefreshExpiry is zero unless the provider says when Refresh ends.
	RefreshExpiry time.Time
}

// TokenEndpoint returns the token endpoint for a user of tenant, which only
// matters on multi-tenant Entra.
func (p *Provider) TokenEndpoint(ctx context.Context, tenant string) (string, error) {
	endpoint, err := p.endpoint(ctx, "token_endpoint")
	if err == nil && p.entra != nil {
		endpoint = p.entra.atTenant(endpoint, tenant)
	}
	return endpoint, err
}

// Grant posts form to the token endpoint, once, with this server's credential.
// The error tells a dead grant (ErrAuthRequired) from missing consent, a
// refusal by policy, an outage and a mistake in the set-up. Beside an error
// there may be Tokens with only Refresh, which the provider has rotated.
func (p *Provider) Grant(ctx context.Context, tenant string, form url.Values) (*Tokens, error) {
	tokens, err := p.grant(ctx, tenant, form)
	if err != nil {
		return tokens, auth.AsError(ctx, err)
	}
	return tokens, nil
}

func (p *Provider) grant(ctx context.Context, tenant string, form url.Values) (*Tokens, error) {
	if !form.Has("grant_type") {
		return nil, fault.Setup("the token request has no grant_type", "")
	}
	endpoint, err := p.TokenEndpoint(ctx, tenant)
	if err != nil {
		return nil, err
	}
	sent := time.Now()
	reply, err := p.post(ctx, endpoint, form)
	if err != nil {
		return nil, err
	}
	t, err := reply.Tokens(form, sent, p.config.Credential.secret.Reveal())
	return (*Tokens)(t), err
}
