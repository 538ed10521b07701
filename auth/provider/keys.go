package provider

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/internal/fault"
	"github.com/procura-go/procura/internal/oauthhttp"
)

// maxKeysTried bounds the signature checks that one token can cause.
const maxKeysTried = 8

type keyDocument struct {
	Keys []json.RawMessage `json:"keys"`
}

// A keyIndex holds keys by id, and all of them under "".
type keyIndex map[string][]*auth.Key

// Keys implements [auth.KeySet]. The set is fetched again when it is five
// minutes old, and for an unknown id at most once in five seconds.
func (p *Provider) Keys(ctx context.Context, id string) ([]*auth.Key, error) {
	index, err := p.keys.get(ctx)
	if err == nil && len(index[id]) == 0 {
		index, err = p.keys.refresh(ctx)
	}
	if err != nil {
		return nil, err
	}
	return slices.Clip(index[id]), nil
}

func (p *Provider) fetchKeys(ctx context.Context) (keyIndex, error) {
	address, err := p.endpoint(ctx, "jwks_uri")
	if err != nil {
		return nil, err
	}
	reply, err := oauthhttp.Get(ctx, p.config.HTTPClient, address)
	if err != nil {
		return nil, err
	}
	var doc keyDocument
	if err := decodeDocument(reply, address, &doc); err != nil {
		return nil, err
	}
	if doc.Keys == nil {
		return nil, fault.Outage(address+" did not answer with a key set", nil)
	}
	index := keyIndex{}
	for _, raw := range doc.Keys {
		key := parseKey(raw)
		if key == nil {
			continue
		}
		for _, id := range slices.Compact([]string{"", key.ID}) {
			if len(index[id]) < maxKeysTried {
				index[id] = append(index[id], key)
			}
		}
	}
	return index, nil
}

// parseKey returns nil for whatever is not a public signing key that we
// understand: one such entry must not spoil the set.
func parseKey(raw json.RawMessage) *auth.Key {
	var about struct {
		ID         string   `json:"kid"`
		Algorithm  string   `json:"alg"`
		Use        string   `json:"use"`
		Operations []string `json:"key_ops"`
		Issuer     string   `json:"issuer"`
	}
	// Certificates and thumbprints are left out. They add nothing, and
	// providers write them in ways that strict parsers refuse.
	var material struct {
		Type  string `json:"kty"`
		Curve string `json:"crv,omitempty"`
		N     string `json:"n,omitempty"`
		E     string `json:"e,omitempty"`
		X     string `json:"x,omitempty"`
		Y     string `json:"y,omitempty"`
	}
	if json.Unmarshal(raw, &about) != nil || json.Unmarshal(raw, &material) != nil {
		return nil
	}
	if about.Use != "" && about.Use != "sig" || about.Operations != nil && !slices.Contains(about.Operations, "verify") {
		return nil
	}
	for _, number := range []*string{&material.N, &material.E, &material.X, &material.Y} {
		*number = strings.NewReplacer("=", "", "+", "-", "/", "_").Replace(*number) // some write plain base64
	}
	var jwk jose.JSONWebKey
	if bare, err := json.Marshal(material); err != nil || jwk.UnmarshalJSON(bare) != nil || !jwk.IsPublic() || !jwk.Valid() {
		return nil
	}
	return &auth.Key{ID: about.ID, Public: jwk.Key, Algorithm: about.Algorithm, Issuer: about.Issuer}
}
