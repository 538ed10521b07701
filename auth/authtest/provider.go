// Package authtest has a fake identity provider, a fake API and a scripted MCP
// client, for testing servers on loopback.
//
// The provider shares no checking code with the rest of the library, and refuses
// what real providers are documented to refuse. It is still a fake: passing
// against it does not prove that a real tenant is set up correctly.
package authtest

import (
	"crypto"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"

	"github.com/procura-go/procura/auth/provider"
)

// Tenant is the Entra tenant of a [User] who names none.
const Tenant = "7e4a4700-0000-4000-8000-000000000001"

// An Endpoint is one of the provider's.
type Endpoint string

// The endpoints.
const (
	Discovery     Endpoint = "openid-configuration"
	Keys          Endpoint = "keys"
	Authorization Endpoint = "authorize"
	Token         Endpoint = "token"
	Introspection Endpoint = "introspect"
	Revocation    Endpoint = "revoke"
	UserInfo      Endpoint = "userinfo"
)

// A Provider is a fake identity provider with one registered client: the
// server under test. It is safe for concurrent use.
type Provider struct {
	URL, Issuer            string
	ClientID, ClientSecret string

	dialect provider.Dialect
	server  *httptest.Server

	mu         sync.Mutex
	keys       []signingKey // the last one signs
	clientKeys []crypto.PublicKey
	public     bool
	users      []User
	apis       map[string]*API
	grants     map[string]*grant // by code or refresh token
	consents   map[string]bool   // by subject and scope
	revoked    map[string]bool   // tokens and assertion ids
	calls      map[Endpoint]int
	intercepts map[Endpoint]func(http.ResponseWriter, *http.Request, http.Handler)
}

// NewProvider starts a provider. With the zero dialect it speaks OpenID Connect
// and RFC 8693. With another it adds that product's restrictions, and as Entra
// it has tenants and on-behalf-of.
func NewProvider(dialect provider.Dialect) *Provider {
	p := &Provider{
		ClientID: "c11e4700-0000-4000-8000-000000000002", ClientSecret: rand.Text() + "~+", dialect: dialect,
		apis: map[string]*API{}, grants: map[string]*grant{}, consents: map[string]bool{}, revoked: map[string]bool{},
		calls: map[Endpoint]int{}, intercepts: map[Endpoint]func(http.ResponseWriter, *http.Request, http.Handler){},
	}
	p.RotateKey()
	p.server = httptest.NewUnstartedServer(http.HandlerFunc(p.serve))
	p.URL = "http://" + p.server.Listener.Addr().String()
	p.Issuer = p.issuerOf(Tenant)
	p.server.Start()
	return p
}

// Close stops the provider and its APIs.
func (p *Provider) Close() {
	p.server.Close()
	for _, api := range p.apis {
		api.server.Close()
	}
}

// Config returns the configuration with which a server trusts the provider.
func (p *Provider) Config() provider.Config {
	secret := provider.ClientSecret(p.ClientSecret)
	if p.isEntra() {
		return provider.Entra(p.Issuer, p.ClientID, secret)
	}
	config := provider.OIDC(p.Issuer, p.ClientID, secret)
	config.Dialect = p.dialect
	return config
}

// Calls returns how many requests the endpoint has had.
func (p *Provider) Calls(e Endpoint) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.calls[e]
}

// Intercept gives the endpoint's requests to fn, which may fail, delay or pass
// them to next. A nil fn ends that.
func (p *Provider) Intercept(e Endpoint, fn func(w http.ResponseWriter, r *http.Request, next http.Handler)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.intercepts[e] = fn
}

// Fail makes the endpoint answer with this status and JSON, until
// [Provider.Intercept] is called with nil.
func (p *Provider) Fail(e Endpoint, status int, body string) {
	p.Intercept(e, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	})
}

func (p *Provider) isEntra() bool { return p.dialect == provider.DialectEntra }

func (p *Provider) issuerOf(tenant string) string {
	if p.isEntra() {
		return p.URL + "/" + tenant + "/v2.0"
	}
	return p.URL
}

func (p *Provider) serve(w http.ResponseWriter, r *http.Request) {
	endpoint := Endpoint(r.URL.Path[strings.LastIndex(r.URL.Path, "/")+1:])
	handle, ok := map[Endpoint]http.HandlerFunc{
		Discovery: p.serveDiscovery, Keys: p.serveKeys, Authorization: p.serveAuthorization, Token: p.serveToken,
		Introspection: p.serveIntrospection, Revocation: p.serveRevocation, UserInfo: p.serveUserInfo,
	}[endpoint]
	r.Body = http.MaxBytesReader(w, r.Body, 1<<20)
	if !ok || r.ParseForm() != nil {
		http.NotFound(w, r)
		return
	}
	next := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		defer p.mu.Unlock()
		handle(w, r)
	})
	p.mu.Lock()
	p.calls[endpoint]++
	intercept := p.intercepts[endpoint]
	p.mu.Unlock()
	if intercept != nil {
		intercept(w, r, next)
	} else {
		next(w, r)
	}
}

// pathTenant returns the tenant that an Entra URL names, or "" for any.
func (p *Provider) pathTenant(r *http.Request) string {
	tenant, _, _ := strings.Cut(r.URL.Path[1:], "/")
	if !p.isEntra() || tenant == "organizations" || tenant == "common" {
		return ""
	}
	return tenant
}

func (p *Provider) serveDiscovery(w http.ResponseWriter, r *http.Request) {
	base, issuer := p.URL+"/", p.Issuer
	if p.isEntra() {
		segment, _, _ := strings.Cut(r.URL.Path[1:], "/")
		base, issuer = base+segment+"/oauth2/v2.0/", p.issuerOf(segment)
		if p.pathTenant(r) == "" {
			issuer = p.issuerOf("{tenantid}")
		}
	}
	doc := Claims{
		"issuer": issuer, "jwks_uri": base + "keys", "authorization_endpoint": base + "authorize",
		"token_endpoint": base + "token", "userinfo_endpoint": base + "userinfo",
		"response_types_supported": []string{"code"}, "subject_types_supported": []string{"public"},
		"id_token_signing_alg_values_supported": []string{p.keys[0].method.Alg()},
		"token_endpoint_auth_methods_supported": []string{"client_secret_basic", "client_secret_post", "private_key_jwt"},
	}
	if !p.isEntra() {
		doc["introspection_endpoint"], doc["revocation_endpoint"] = base+"introspect", base+"revoke"
		doc["code_challenge_methods_supported"] = []string{"S256"}
		doc["authorization_response_iss_parameter_supported"] = true
	}
	writeJSON(w, http.StatusOK, doc)
}

func writeJSON(w http.ResponseWriter, status int, body Claims) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}
