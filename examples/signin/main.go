// Signin is an MCP server that any client can sign in to, in front of any
// OpenID Connect provider.
//
//	OIDC_CLIENT_SECRET=... go run ./examples/signin -issuer https://id.example.com -client-id mcp-server
//
// Register BASE-URL/oauth/callback at the provider, and paste BASE-URL/mcp into
// a client. ENCRYPTION_KEY holds the keys; without it, procura-data/key does.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authserver"
	"github.com/procura-go/procura/auth/gosdk"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/examples/internal/kit"
	"github.com/procura-go/procura/tokenstore/storeurl"
)

var (
	addr     = flag.String("addr", "127.0.0.1:8080", "`address` to listen on")
	baseURL  = flag.String("base-url", "", "the server's public `URL` (default http://ADDR)")
	issuer   = flag.String("issuer", "", "the provider's issuer `URL`")
	clientID = flag.String("client-id", "", "this server's client id; its secret is in OIDC_CLIENT_SECRET")
	storeURL = flag.String("store", "sqlite:procura-data/tokens.db", "the store's `URL`")
)

func main() {
	flag.Parse()
	kit.Main(run)
}

func run(ctx context.Context) (err error) {
	if *issuer == "" || *clientID == "" || os.Getenv("OIDC_CLIENT_SECRET") == "" {
		return errors.New("-issuer, -client-id and the variable OIDC_CLIENT_SECRET are required")
	}
	base := strings.TrimSuffix(cmp.Or(*baseURL, "http://"+*addr), "/")
	signIn := &procura.SignIn{Options: authserver.Options{
		Issuer: base,
		Scopes: map[string]authserver.Scope{"notes:read": {Description: "read your notes"}, "notes:write": {Description: "write notes"}},
	}}
	if signIn.Keys, err = kit.Keys(); err != nil {
		return err
	}
	if signIn.Store, err = storeurl.Open(ctx, *storeURL); err != nil {
		return err
	}
	defer signIn.Store.Close()

	a, err := procura.New(ctx, procura.Config{
		Resource: base + "/mcp",
		Provider: provider.OIDC(*issuer, *clientID, provider.ClientSecret(os.Getenv("OIDC_CLIENT_SECRET"))),
		SignIn:   signIn,
		Scopes:   []string{"notes:read"},
		Policy:   auth.Policy{Tools: auth.Rules{"write_note": auth.Scopes("notes:write")}},
		Events:   kit.LogFailures,
	})
	if err != nil {
		return err
	}
	defer a.Close()

	server := kit.NewServer("signin")
	kit.AddTool(server, "whoami", "Return my subject at the provider.", func(ctx context.Context) (string, error) {
		return auth.Caller(ctx).Subject, nil
	})
	kit.AddTool(server, "userinfo", "Return what the provider says about me.", func(ctx context.Context) (string, error) {
		m, err := a.Provider().Metadata(ctx)
		if err != nil {
			return "", err
		}
		return kit.Get(ctx, a.Client(m.UserInfo), m.UserInfo)
	})
	type note struct {
		Text string `json:"text,omitempty" jsonschema:"what the note says"`
	}
	kit.AddToolFor(server, "write_note", "Pretend to write a note.", func(ctx context.Context, n note) (string, error) {
		return fmt.Sprintf("%s may write notes; this example does not keep %q", auth.Caller(ctx).Subject, n.Text), nil
	})
	handler, err := gosdk.Handler(a.Guard, server, nil)
	if err != nil {
		return err
	}

	mux := http.NewServeMux()
	mux.Handle("/", handler)
	mux.HandleFunc("GET /health", kit.Health)
	return kit.ListenAndServe(ctx, *addr, mux)
}
