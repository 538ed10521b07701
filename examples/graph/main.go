// Graph is an MCP server that reads the caller's own mail from Microsoft Graph,
// by Entra's on-behalf-of flow.
//
// Set AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET to an app
// registration that exposes a scope, has Graph's delegated Mail.Read, and has
// the redirect URI http://localhost:8080/oauth/callback. Then paste
// http://localhost:8080/mcp into an MCP client.
package main

import (
	"context"
	"os"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth/gosdk"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/examples/internal/kit"
	_ "github.com/procura-go/procura/tokenstore/sqlite" // for SignIn.Dir
)

func main() { kit.Main(run) }

func run(ctx context.Context) error {
	tenant, clientID, secret := os.Getenv("AZURE_TENANT_ID"), os.Getenv("AZURE_CLIENT_ID"), os.Getenv("AZURE_CLIENT_SECRET")

	a, err := procura.New(ctx, procura.Config{
		Resource: "http://localhost:8080/mcp",
		Provider: provider.Entra(tenant, clientID, provider.ClientSecret(secret)),
		SignIn:   &procura.SignIn{Dir: "procura-data", Exchange: true},
	})
	if err != nil {
		return err
	}
	defer a.Close()
	graph := a.Client("https://graph.microsoft.com", "Mail.Read")

	server := kit.NewServer("mail")
	kit.AddTool(server, "read_mail", "List the newest messages in my mailbox.", func(ctx context.Context) (string, error) {
		return kit.Get(ctx, graph, "https://graph.microsoft.com/v1.0/me/messages?$top=10&$select=subject,from,bodyPreview")
	})

	handler, err := gosdk.Handler(a.Guard, server, nil)
	if err != nil {
		return err
	}
	return kit.ListenAndServe(ctx, "localhost:8080", handler)
}
