package provider

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/internal/fault"
	"github.com/procura-go/procura/internal/jws"
	"github.com/procura-go/procura/internal/oauthtext"
)

// Tokens is a token endpoint's reply.
type Tokens struct {
	Access      auth.Token
	Refresh, ID auth.Secret
	// IssuedType is the issued_token_type of RFC 8693.
	IssuedType string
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
// refusal by policy, an outage and a mistake in the set-up.
func (p *Provider) Grant(ctx context.Context, tenant string, form url.Values) (*Tokens, error) {
	tokens, err := p.grant(ctx, tenant, form)
	if err != nil {
		return nil, auth.AsError(ctx, err)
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
	var body struct {
		Access     string      `json:"access_token"`
		Type       string      `json:"token_type"`
		ExpiresIn  json.Number `json:"expires_in"`
		Scope      string      `json:"scope"`
		Refresh    string      `json:"refresh_token"`
		ID         string      `json:"id_token"`
		IssuedType string      `json:"issued_token_type"`
		Error      string      `json:"error"`
	}
	decodeErr := json.Unmarshal(reply.Body, &body) // It may quote the reply, so it is not passed on.
	switch kind := strings.ToLower(body.Type); {
	case body.Error != "":
		return nil, reply.Refusal(form, p.config.Credential.secret.Reveal())
	case decodeErr != nil || !oauthtext.IsToken(body.Access) || len(body.Access) > jws.MaxSize:
		return nil, fault.Outage("the token endpoint's reply is malformed or holds no usable access_token", nil)
	case kind != "" && kind != "bearer" && kind != "n_a":
		return nil, fault.Setup(fmt.Sprintf("the provider issued a %.12q token", body.Type), "have it issue bearer tokens to this client")
	}
	access := auth.Token{Value: auth.NewSecret(body.Access), Scopes: strings.Fields(body.Scope)}
	if body.Scope == "" {
		access.Scopes = strings.Fields(form.Get("scope")) // RFC 6749 section 5.1
	}
	access.Expiry = expiry(access.Value, sent, body.ExpiresIn)
	return &Tokens{Access: access, Refresh: auth.NewSecret(body.Refresh), ID: auth.NewSecret(body.ID), IssuedType: body.IssuedType}, nil
}

// expiry falls back on the token's own exp, which is only used to stop using it.
func expiry(token auth.Secret, sent time.Time, expiresIn json.Number) time.Time {
	const tenYears = 10 * 365 * 24 * 3600
	if seconds, err := expiresIn.Float64(); err == nil && seconds > 0 {
		return sent.Add(time.Duration(min(seconds, tenYears)) * time.Second)
	}
	var claims struct {
		Expiry int64 `json:"exp"`
	}
	if t, err := jws.Parse(token.Reveal()); err == nil && json.Unmarshal(t.Payload, &claims) == nil && claims.Expiry > 0 {
		return time.Unix(claims.Expiry, 0)
	}
	return time.Time{}
}
