package authtest

import (
	"crypto"
	"net/http"
	"net/url"

	"github.com/golang-jwt/jwt/v5"

	"github.com/procura-go/procura/auth/provider"
)

const federationAudience = "api://AzureADTokenExchange"

// TrustClientKey lets the client authenticate with assertions signed by this key.
func (p *Provider) TrustClientKey(key crypto.PublicKey) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clientKeys = append(p.clientKeys, key)
}

// AllowPublicClient lets the client sign users in without a credential.
func (p *Provider) AllowPublicClient() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.public = true
}

// FederatedAssertion returns an assertion such as a workload's platform would
// give it, with which the client can authenticate.
func (p *Provider) FederatedAssertion() string {
	return p.Sign(p.userClaims(User{Subject: "workload"}, federationAudience), nil)
}

func (p *Provider) authenticateClient(r *http.Request) *refusal {
	form := r.PostForm
	id, secret, basic := r.BasicAuth()
	assertion := form.Get("client_assertion")
	if r.Method != http.MethodPost || basic && form.Has("client_secret") || assertion != "" && (basic || form.Has("client_secret")) {
		return &refusal{code: "invalid_request", text: "use POST and one way to authenticate"}
	}
	if basic {
		id, _ = url.QueryUnescape(id)
		secret, _ = url.QueryUnescape(secret)
	} else {
		id, secret = form.Get("client_id"), form.Get("client_secret")
	}
	var ok bool
	switch {
	case p.dialect == provider.DialectGoogle && form.Has("subject_token"):
		ok = id == "" && secret == "" && assertion == ""
	case p.public && secret == "" && assertion == "":
		ok = id == p.ClientID && !form.Has("subject_token") && !form.Has("assertion")
	case assertion != "":
		ok = form.Get("client_assertion_type") == "urn:ietf:params:oauth:client-assertion-type:jwt-bearer" && p.acceptsAssertion(r, assertion)
	default:
		ok = id == p.ClientID && secret == p.ClientSecret && (basic || p.dialect != provider.DialectOkta)
	}
	if !ok {
		return &refusal{code: "invalid_client", entra: 7000215, text: "client authentication failed"}
	}
	return nil
}

func (p *Provider) acceptsAssertion(r *http.Request, assertion string) bool {
	if p.verify(assertion).text("aud") == federationAudience {
		return true
	}
	audience := p.Issuer
	if p.isEntra() || p.dialect == provider.DialectOkta {
		audience = p.URL + r.URL.Path
	}
	var claims jwt.RegisteredClaims
	token, err := jwt.ParseWithClaims(assertion, &claims, func(*jwt.Token) (any, error) {
		var set jwt.VerificationKeySet
		for _, key := range p.clientKeys {
			set.Keys = append(set.Keys, key)
		}
		return set, nil
	}, jwt.WithAudience(audience), jwt.WithIssuer(p.ClientID), jwt.WithSubject(p.ClientID), jwt.WithExpirationRequired())
	if err != nil || claims.ID == "" || p.revoked[claims.ID] || p.isEntra() && token.Header["x5t#S256"] == nil {
		return false
	}
	p.revoked[claims.ID] = true
	return true
}
