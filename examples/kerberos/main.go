//go:build gssapi

// Kerberos is an MCP server whose tool gets a page as the user, by constrained delegation.
//
//	go run -tags gssapi ./examples/kerberos -audience intranet \
//		-url https://intranet.example.com/me -principal mcp/server -keytab mcp.keytab
//
// It reads the variables in docs/configuration.md.
package main

import (
	"context"
	"flag"
	"net/http"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/downstream"
	"github.com/procura-go/procura/examples/internal/kit"
	"github.com/procura-go/procura/exchange/kerberos"
)

var (
	url       = flag.String("url", "", "the page's `URL`")
	service   = flag.String("service", "", "its `principal` (default HTTP/HOST)")
	principal = flag.String("principal", "", "this server's `principal`")
	keytab    = flag.String("keytab", "", "the `file` with its keys")
	audience  = flag.String("audience", "", "the service's `name` at the provider")
)

func main() { kit.MainFromEnv("kerberos", addTools) }

func addTools(a *procura.Auth, server *mcp.Server) error {
	api, err := a.API(downstream.Config{Target: auth.Target{Audience: *audience}})
	if err != nil {
		return err
	}
	transport, err := kerberos.NewTransport(kerberos.Config{
		URL: *url, Service: *service, Principal: *principal, Keytab: *keytab,
		API: api, Need: auth.Anyone(), Events: kit.LogFailures,
	})
	if err != nil {
		return err
	}
	client := &http.Client{Transport: transport, Timeout: 30 * time.Second}
	kit.AddTool(server, "intranet", "Get my intranet page.", func(ctx context.Context) (string, error) {
		return kit.Get(ctx, client, *url)
	})
	return nil
}
