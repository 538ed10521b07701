package authtest

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
)

// A User is an account at the provider.
type User struct {
	Subject  string // on Entra, the oid
	Tenant   string // Entra only
	Roles    []string
	Claims   Claims // added to each of the user's tokens
	Disabled bool   // the provider gives out no more tokens for them
}

// SetUser adds a user, or replaces the one with that subject. Whoever opens the
// authorization endpoint is signed in at once: as the user that login_hint
// names, or else as the one set last.
func (p *Provider) SetUser(u User) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.users = append(slices.DeleteFunc(p.users, func(old User) bool { return old.Subject == u.Subject }), u)
}

// userOf returns the user that a token is about. One who was never set has
// nothing but a subject.
func (p *Provider) userOf(c Claims) User {
	u := p.user(cmp.Or(c.text("oid"), c.text("sub")))
	u.Tenant = c.text("tid")
	return u
}

func (p *Provider) user(subject string) User {
	for _, u := range p.users {
		if u.Subject == subject {
			return u
		}
	}
	return User{Subject: subject}
}

// Revoke makes the provider and its APIs refuse an access token.
func (p *Provider) Revoke(token string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.revoked[token] = true
}

func (p *Provider) serveUserInfo(w http.ResponseWriter, r *http.Request) {
	c := p.verify(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
	if c == nil {
		writeJSON(w, http.StatusUnauthorized, Claims{"error": "invalid_token"})
		return
	}
	writeJSON(w, http.StatusOK, Claims{"sub": c["sub"]})
}

func (p *Provider) serveIntrospection(w http.ResponseWriter, r *http.Request) {
	if no := p.authenticateClient(r); no != nil {
		p.refuse(w, no)
		return
	}
	c := p.verify(r.PostForm.Get("token"))
	if c == nil {
		writeJSON(w, http.StatusOK, Claims{"active": false})
		return
	}
	c["active"], c["token_type"] = true, "Bearer"
	writeJSON(w, http.StatusOK, c)
}

func (p *Provider) serveRevocation(w http.ResponseWriter, r *http.Request) {
	if no := p.authenticateClient(r); no != nil {
		p.refuse(w, no)
		return
	}
	delete(p.grants, r.PostForm.Get("token"))
	p.revoked[r.PostForm.Get("token")] = true
}
