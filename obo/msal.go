package obo

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/AzureAD/microsoft-authentication-library-for-go/apps/confidential"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/internal/fault"
	"github.com/procura-go/procura/internal/jws"
	"github.com/procura-go/procura/internal/oauthhttp"
	"github.com/procura-go/procura/internal/oauthtext"
)

// acquire makes one exchange with an MSAL client of its own, because a client's
// cache is plaintext, unbounded and cannot be turned off.
//
// MSAL's errors can hold tokens and the secret, so none is passed on: what
// went wrong is read from the reply.
func acquire(ctx context.Context, p *provider.Provider, caller *auth.Principal, scopes []string) (auth.Token, error) {
	endpoint, err := p.TokenEndpoint(ctx, caller.Tenant)
	if err != nil {
		return auth.Token{}, err
	}
	secret, assertion, err := p.ClientProof(ctx, endpoint)
	if err != nil {
		return auth.Token{}, err
	}
	credential, err := confidential.NewCredFromSecret(secret.Reveal())
	if err != nil {
		credential = confidential.NewCredFromAssertionCallback(func(context.Context, confidential.AssertionRequestOptions) (string, error) {
			return assertion.Reveal(), nil
		})
	}
	wire := &wire{client: p.Config().HTTPClient, endpoint: endpoint}
	client, err := confidential.New(authority, p.Config().ClientID, credential,
		confidential.WithHTTPClient(wire),
		// Without these two it calls Microsoft's hosts, or a metadata address.
		confidential.WithInstanceDiscovery(false),
		confidential.WithAzureRegion("DisableMsalForceRegion"))
	if err != nil {
		return auth.Token{}, fault.Setup("MSAL refuses this server's client id or credential", "")
	}
	result, err := client.AcquireTokenOnBehalfOf(ctx, caller.Token.Reveal(), scopes)
	if err != nil || !oauthtext.IsToken(result.AccessToken) || len(result.AccessToken) > jws.MaxSize {
		return auth.Token{}, wire.explain(scopes, caller.Token, secret, assertion)
	}
	return auth.Token{Value: auth.NewSecret(result.AccessToken), Expiry: result.ExpiresOn, Scopes: result.GrantedScopes}, nil
}

// authority is never contacted: wire answers for it with the real endpoint.
const authority = "https://entra.invalid/tenant"

// A wire is the HTTP client of one exchange.
type wire struct {
	client   *http.Client
	endpoint string

	reply *oauthhttp.Reply
	err   error
}

func (w *wire) Do(req *http.Request) (*http.Response, error) {
	if req.Method == http.MethodGet {
		// The provider has made discovery already.
		doc, err := json.Marshal(map[string]string{"issuer": authority, "authorization_endpoint": authority, "token_endpoint": w.endpoint})
		return response(http.StatusOK, doc), err
	}
	req.Header.Del("Accept-Encoding") // so that net/http unpacks the reply, within our limit
	if w.reply, w.err = oauthhttp.Do(w.client, req); w.err != nil {
		return nil, w.err
	}
	return response(w.reply.Status, w.reply.Body), nil
}

func (*wire) CloseIdleConnections() {}

func response(status int, body []byte) *http.Response {
	return &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(body))}
}

func (w *wire) explain(scopes []string, userToken, secret, assertion auth.Secret) error {
	if w.err != nil {
		return w.err
	}
	if w.reply == nil {
		return fault.Outage("MSAL sent no token request", nil)
	}
	var body struct{ Error, Scope string }
	_ = json.Unmarshal(w.reply.Body, &body) // An unreadable reply is reported below.
	if w.reply.Status != http.StatusOK || body.Error != "" {
		sent := url.Values{"scope": {strings.Join(scopes, " ")}}
		return w.reply.Refusal(sent, userToken.Reveal(), secret.Reveal(), assertion.Reveal())
	}
	missing := slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool {
		return slices.ContainsFunc(strings.Fields(body.Scope), func(granted string) bool {
			return strings.EqualFold(path.Base(granted), path.Base(scope))
		})
	})
	if body.Scope != "" && len(missing) > 0 {
		return &auth.Error{Code: auth.ErrConsentRequired, Reason: fmt.Sprintf("Entra did not grant %q", missing), Scopes: missing}
	}
	return fault.Outage("Entra's reply is malformed or holds no usable access_token", nil)
}
