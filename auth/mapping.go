package auth

import (
	"encoding/json"
	"slices"
	"strings"
)

// A ClaimMap says where in a token each part of a [Principal] is found. Each
// field lists paths as [Claims] understands them. A single value comes from the
// first path that has one, and a list joins them all. An empty field means the
// default beside it.
type ClaimMap struct {
	Subject     []string // sub
	Audience    []string // aud
	ClientID    []string // client_id, azp, appid, cid
	Scopes      []string // scope, scp, scopes; a string is split at spaces
	Roles       []string // roles
	Permissions []string // permissions
	Groups      []string // groups
	LegacyName  []string // legacy_name
}

func (m ClaimMap) withDefaults() ClaimMap {
	return ClaimMap{
		Subject:     listOr(m.Subject, "sub"),
		Audience:    listOr(m.Audience, "aud"),
		ClientID:    listOr(m.ClientID, "client_id", "azp", "appid", "cid"),
		Scopes:      listOr(m.Scopes, "scope", "scp", "scopes"),
		Roles:       listOr(m.Roles, "roles"),
		Permissions: listOr(m.Permissions, "permissions"),
		Groups:      listOr(m.Groups, "groups"),
		LegacyName:  listOr(m.LegacyName, "legacy_name"),
	}
}

func listOr(list []string, fallback ...string) []string {
	if len(list) == 0 {
		return fallback
	}
	return slices.Clone(list)
}

// Principal reads claims that are known to be authentic.
func (m ClaimMap) Principal(issuer string, c Claims) (*Principal, error) {
	return new(m.withDefaults()).principal(issuer, c)
}

func (m *ClaimMap) principal(issuer string, c Claims) (*Principal, error) {
	p := &Principal{
		Issuer:      issuer,
		Subject:     c.first(m.Subject),
		ClientID:    c.first(m.ClientID),
		Scopes:      sortedSet(strings.Fields(strings.Join(c.union(m.Scopes), " "))),
		Roles:       c.union(m.Roles),
		Permissions: c.union(m.Permissions),
		Groups:      c.union(m.Groups),
		LegacyName:  c.first(m.LegacyName),
		Claims:      c,
	}
	if p.Subject == "" {
		return nil, badToken("the token names no subject in %q", m.Subject)
	}
	// RFC 9068 section 2.2: where no user is involved, sub names the client.
	p.Application = p.Subject == p.ClientID
	// The URL beside a distributed claim is never followed: it comes from the token.
	p.GroupsUnknown = len(p.Groups) == 0 && (c.Has("_claim_names.groups") || c.Has("hasgroups"))
	if act := c.members.Get("act"); act.Present() && json.Unmarshal([]byte(act.Raw()), &p.Actor) != nil {
		return nil, badToken("the act claim is malformed")
	}
	return p, nil
}
