package provider

import (
	"strings"

	"github.com/procura-go/procura/auth"
)

// OIDC describes any provider that publishes OpenID Connect or RFC 8414
// metadata. Here and in the other presets, white space around a value, as left
// by a file or a paste, is dropped.
func OIDC(issuer, clientID string, credential Credential) Config {
	return Config{Issuer: strings.TrimSpace(issuer), ClientID: strings.TrimSpace(clientID), Credential: credential}
}

// Entra describes an app registration in Microsoft Entra ID. It accepts v1.0
// and v2.0 access tokens addressed to clientID or api://clientID.
//
// tenant is a tenant's id or domain, or "organizations" or "common" together
// with [Config.Tenants]. For a sovereign cloud or External ID it is the
// authority URL, such as "https://login.microsoftonline.us/TENANT" or
// "https://contoso.ciamlogin.com/TENANT".
func Entra(tenant, clientID string, credential Credential) Config {
	authority := strings.ToLower(strings.TrimSpace(tenant))
	if !strings.Contains(authority, "://") {
		authority = "https://login.microsoftonline.com/" + authority
	}
	authority = strings.TrimSuffix(strings.TrimSuffix(authority, "/"), "/v2.0")
	c := OIDC(authority+"/v2.0", strings.ToLower(clientID), credential)
	c.Dialect = DialectEntra
	c.Audiences = []string{"api://" + c.ClientID, c.ClientID}
	c.Algorithms = []string{"RS256"}
	c.Claims = auth.ClaimMap{Subject: []string{"oid"}, ClientID: []string{"azp", "appid"}, Scopes: []string{"scp"}}
	return c
}

// Keycloak describes a realm, such as "https://id.example.com/realms/main".
// Roles are the realm's and those of clientID, never another client's.
func Keycloak(realmURL, clientID string, credential Credential) Config {
	c := withDialect(DialectKeycloak, realmURL, clientID, credential)
	c.Claims.Roles = []string{"roles", "realm_access.roles", "resource_access." + c.ClientID + ".roles"}
	return c
}

// Okta describes a custom authorization server, such as
// "https://example.okta.com/oauth2/default".
func Okta(issuer, clientID string, credential Credential) Config {
	c := withDialect(DialectOkta, issuer, clientID, credential)
	c.Claims.Subject = []string{"uid", "sub"} // sub is the login name, which can change hands
	return c
}

// Auth0 describes a tenant by its domain, such as "example.eu.auth0.com".
// Auth0 puts roles in a claim of your naming: set Claims.Roles to it.
func Auth0(domain, clientID string, credential Credential) Config {
	c := withDialect(DialectAuth0, domain, clientID, credential)
	c.Issuer += "/"
	return c
}

// Zitadel describes an instance, such as "https://example.zitadel.cloud".
func Zitadel(issuer, clientID string, credential Credential) Config {
	c := withDialect(DialectZitadel, issuer, clientID, credential)
	c.Audiences = []string{c.ClientID}
	c.Claims.Roles = []string{"urn:zitadel:iam:org:project:roles"}
	return c
}

// Cognito describes a user pool by its id, such as "eu-west-1_AbCdEf123".
// Its access tokens have no audience, so Audiences lists the app clients whose
// tokens are accepted. The pool's groups are both Groups and Roles.
func Cognito(userPoolID, clientID string, credential Credential) Config {
	pool := strings.TrimSpace(userPoolID)
	region, _, _ := strings.Cut(pool, "_")
	c := withDialect(DialectCognito, "cognito-idp."+region+".amazonaws.com/"+pool, clientID, credential)
	c.Audiences = []string{c.ClientID}
	c.Claims = auth.ClaimMap{Audience: []string{"client_id"}, Roles: []string{"cognito:groups"}, Groups: []string{"cognito:groups"}}
	return c
}

// Google describes Google accounts. Their access tokens are opaque, so each is
// checked at Google's tokeninfo endpoint, and must have been issued to clientID.
func Google(clientID string, credential Credential) Config {
	c := withDialect(DialectGoogle, "accounts.google.com", clientID, credential)
	c.Audiences = []string{c.ClientID}
	c.Introspect = true
	c.Endpoints.Introspection = "https://oauth2.googleapis.com/tokeninfo"
	return c
}

func withDialect(dialect Dialect, issuer, clientID string, credential Credential) Config {
	c := OIDC(issuer, clientID, credential)
	c.Dialect = dialect
	if c.Issuer = strings.TrimSuffix(c.Issuer, "/"); c.Issuer != "" && !strings.Contains(c.Issuer, "://") {
		c.Issuer = "https://" + c.Issuer
	}
	return c
}
