package auth

import (
	"slices"
	"strings"
)

// checkPurpose refuses the other kinds of JWT that an issuer signs with the
// same keys, above all ID tokens (RFC 8725 sections 3.11 and 3.12). Few
// providers mark access tokens as RFC 9068 asks, so the claims must tell.
func (i *Issuer) checkPurpose(headerType string, c Claims) error {
	switch strings.TrimPrefix(strings.ToLower(headerType), "application/") {
	case "at+jwt":
		return nil
	case "", "jwt", "jose":
	default:
		return badToken("the token's type is %.40q, not an access token", headerType)
	}
	if i.isAccessToken(c) {
		return nil
	}
	err := badToken("this is an ID token or another token that grants no access")
	err.Hint = "have the client send the access token"
	return err
}

func (i *Issuer) isAccessToken(c Claims) bool {
	switch {
	case c.Has("at_hash"), c.Has("c_hash"), c.Has("s_hash"), c.Has("events"):
		return false
	case c.Has("token_use"): // Cognito
		return c.Text("token_use") == "access"
	case strings.EqualFold(c.Text("typ"), "Bearer"): // Keycloak, which may add a nonce
		return true
	case slices.Contains([]string{"ID", "Refresh", "Offline", "Logout"}, c.Text("typ")):
		return false
	case c.Has("nonce"):
		return c.Has("scp") // Azure AD B2C repeats it in access tokens
	case i.ClientID != "" && slices.Contains(c.List("aud"), i.ClientID):
		return slices.ContainsFunc(i.Claims.Scopes, c.Has) || c.Has("client_id") && !c.Has("azp")
	}
	return true
}
