package authtest

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
)

// Claims is a JSON object: a token's claims or header.
type Claims map[string]any

func (c Claims) text(name string) string {
	s, _ := c[name].(string)
	return s
}

type signingKey struct {
	id      string
	method  jwt.SigningMethod
	private crypto.Signer
}

// RotateKey signs with a new key from now on. The old ones stay published.
func (p *Provider) RotateKey() {
	key := signingKey{id: rand.Text(), method: jwt.SigningMethodES256, private: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	if p.isEntra() {
		key.method, key.private = jwt.SigningMethodRS256, must(rsa.GenerateKey(rand.Reader, 2048))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keys = append(p.keys, key)
}

// RemoveOldKeys withdraws all keys but the one that signs.
func (p *Provider) RemoveOldKeys() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keys = p.keys[len(p.keys)-1:]
}

// AccessToken returns a token that is good for an hour.
func (p *Provider) AccessToken(u User, audience string, scopes ...string) string {
	return p.Sign(p.AccessClaims(u, audience, scopes...), nil)
}

// AccessClaims returns the claims of an access token, to change and then [Provider.Sign].
func (p *Provider) AccessClaims(u User, audience string, scopes ...string) Claims {
	c := p.userClaims(u, audience)
	if p.isEntra() {
		c["azp"], c["scp"] = "mcp-client", strings.Join(scopes, " ")
	} else {
		c["client_id"], c["scope"] = "mcp-client", strings.Join(scopes, " ")
	}
	return c
}

func (p *Provider) userClaims(u User, audience string) Claims {
	now, tenant := time.Now(), cmp.Or(u.Tenant, Tenant)
	c := Claims{
		"iss": p.issuerOf(tenant), "sub": u.Subject, "aud": audience, "jti": rand.Text(),
		"iat": now.Unix(), "nbf": now.Unix(), "exp": now.Add(time.Hour).Unix(),
	}
	if p.isEntra() {
		c["ver"], c["tid"], c["oid"], c["sub"] = "2.0", tenant, u.Subject, "pairwise-"+u.Subject
	}
	if len(u.Roles) > 0 {
		c["roles"] = u.Roles
	}
	maps.Copy(c, u.Claims)
	return c
}

// Sign signs any claims. header, which may be nil, adds to the usual one.
func (p *Provider) Sign(claims, header Claims) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sign(claims, header)
}

func (p *Provider) sign(claims, header Claims) string {
	key := p.keys[len(p.keys)-1]
	token := jwt.NewWithClaims(key.method, jwt.MapClaims(claims))
	token.Header["kid"] = key.id
	maps.Copy(token.Header, header)
	return must(token.SignedString(key.private))
}

// verify returns the claims of a live token of this provider, or nil.
func (p *Provider) verify(token string) Claims {
	claims := jwt.MapClaims{}
	_, err := jwt.ParseWithClaims(token, claims, func(*jwt.Token) (any, error) {
		var set jwt.VerificationKeySet
		for _, key := range p.keys {
			set.Keys = append(set.Keys, key.private.Public())
		}
		return set, nil
	}, jwt.WithExpirationRequired())
	if err != nil || p.revoked[token] {
		return nil
	}
	return Claims(claims)
}

func (p *Provider) serveKeys(w http.ResponseWriter, _ *http.Request) {
	var set []Claims
	for _, key := range p.keys {
		var jwk Claims
		_ = json.Unmarshal(must(jose.JSONWebKey{Key: key.private.Public(), KeyID: key.id, Use: "sig"}.MarshalJSON()), &jwk)
		if p.isEntra() {
			jwk["issuer"] = p.issuerOf("{tenantid}")
		}
		set = append(set, jwk)
	}
	writeJSON(w, http.StatusOK, Claims{"keys": set})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic("authtest: " + err.Error())
	}
	return value
}
