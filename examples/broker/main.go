// Broker is an MCP server on stdio whose user signs in from inside the
// conversation, through the four auth_ tools.
//
//	go run ./examples/broker -issuer https://id.example.com -client-id my-app
//
// It is a public client, unless OIDC_CLIENT_SECRET is set. ENCRYPTION_KEY holds
// the keys; without it, procura-data/key does.
package main

import (
	"context"
	"errors"
	"flag"
	"os"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura/auth/downstream"
	"github.com/procura-go/procura/auth/gosdk"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/examples/internal/kit"
	"github.com/procura-go/procura/pkce/broker"
	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/storeurl"
)

var (
	issuer      = flag.String("issuer", "", "the provider's issuer `URL`")
	clientID    = flag.String("client-id", "", "this server's client id")
	redirectURI = flag.String("redirect-uri", "http://127.0.0.1/callback", "the registered redirect `URI`")
	storeURL    = flag.String("store", "sqlite:procura-data/tokens.db", "the store's `URL`")
)

func main() {
	flag.Parse()
	kit.Main(run)
}

func run(ctx context.Context) error {
	if *issuer == "" || *clientID == "" {
		return errors.New("-issuer and -client-id are required")
	}
	config := provider.OIDC(*issuer, *clientID, provider.Credential{})
	if secret := os.Getenv("OIDC_CLIENT_SECRET"); secret != "" {
		config.Credential = provider.ClientSecret(secret)
	}
	p, err := provider.New(config)
	if err != nil {
		return err
	}
	defer p.Close()
	keys, err := kit.Keys()
	if err != nil {
		return err
	}
	backend, err := storeurl.Open(ctx, *storeURL)
	if err != nil {
		return err
	}
	defer backend.Close()
	store, err := tokenstore.New(tokenstore.Config{Backend: backend, Keys: keys})
	if err != nil {
		return err
	}
	defer store.Close()
	b, err := broker.New(broker.Config{
		Provider: p, Store: store, RedirectURIs: []string{*redirectURI}, Events: kit.LogFailures,
		Scopes: []string{"openid", "profile", "email", "offline_access"},
	})
	if err != nil {
		return err
	}

	server := kit.NewServer("broker")
	gosdk.AddBroker(server, b)
	type session struct {
		ID string `json:"mcp_session_id,omitempty" jsonschema:"from auth_complete_pkce"`
	}
	kit.AddToolFor(server, "userinfo", "Return what the provider says about the signed-in user.", func(ctx context.Context, s session) (string, error) {
		m, err := p.Metadata(ctx)
		if err != nil {
			return "", err
		}
		api, err := downstream.New(downstream.Config{URL: m.UserInfo, Source: b, Events: kit.LogFailures})
		if err != nil {
			return "", err
		}
		return kit.Get(broker.WithSession(ctx, s.ID), api.Client(), m.UserInfo)
	})
	if err := server.Run(ctx, &mcp.StdioTransport{}); ctx.Err() == nil {
		return err
	}
	return nil
}
