package pkce

import (
	"context"
	"crypto/rand"
	"maps"
	"net/url"
	"time"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/tokenstore"
)

// A Downstream is a service that has its own token endpoint and grant type. It
// takes what the provider gave at sign-in, and returns tokens of its own. Those
// are then stored and refreshed in place of the provider's.
type Downstream struct {
	// Endpoint is the service as a provider, with Endpoints.Token set. For a
	// service that speaks no OAuth at all, translate in its HTTPClient.
	Endpoint  *provider.Provider
	GrantType string
	// TokenParam names the parameter that takes the provider's access token.
	// If it is empty, the service is sent code, code_verifier and redirect_uri,
	// and redeems them itself. The user then has a name only if the service
	// passes on the provider's id_token.
	TokenParam string
	// Params are added to that request and to refreshes.
	Params url.Values
	// RefreshLife is how long its refresh tokens last, if its replies do not say.
	RefreshLife time.Duration
}

func (d *Downstream) grant(ctx context.Context, form url.Values) (*provider.Tokens, error) {
	all := url.Values{}
	maps.Copy(all, d.Params)
	maps.Copy(all, form)
	tokens, err := d.Endpoint.Grant(ctx, "", all)
	if tokens != nil && tokens.RefreshExpiry.IsZero() && d.RefreshLife > 0 {
		tokens.RefreshExpiry = time.Now().Add(d.RefreshLife)
	}
	return tokens, err
}

func (d *Downstream) takesCode() bool { return d != nil && d.TokenParam == "" }

// unnamed is a user who equals no other.
func unnamed(issuer string) *auth.Principal {
	return &auth.Principal{Issuer: issuer, Subject: "unnamed-" + rand.Text()}
}

func grantOf(tokens *provider.Tokens) tokenstore.Grant {
	if tokens == nil {
		return tokenstore.Grant{}
	}
	return tokenstore.Grant{Access: tokens.Access, Refresh: tokens.Refresh, RefreshExpiry: tokens.RefreshExpiry}
}
