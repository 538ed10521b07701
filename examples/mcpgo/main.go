// Mcpgo is a protected server on mark3labs/mcp-go. It takes the tokens that the
// provider in -issuer makes for http://127.0.0.1:8080/mcp.
package main

import (
	"context"
	"flag"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/mcpgo"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/examples/internal/kit"
)

var (
	addr   = flag.String("addr", "127.0.0.1:8080", "loopback `address` to listen on")
	issuer = flag.String("issuer", "", "the provider's issuer `URL`")
)

func main() {
	flag.Parse()
	kit.Main(run)
}

func run(ctx context.Context) error {
	a, err := procura.New(ctx, procura.Config{
		Resource: "http://" + *addr + "/mcp",
		Provider: provider.OIDC(*issuer, "", provider.Credential{}),
		Scopes:   []string{"api:call"},
		Policy:   auth.Policy{Tools: auth.Rules{"admin_report": auth.Roles("admin")}},
		Events:   kit.LogFailures,
	})
	if err != nil {
		return err
	}
	defer a.Close()

	s := server.NewMCPServer("mcpgo", "1.0.0")
	for _, name := range []string{"whoami", "admin_report"} {
		s.AddTool(mcp.NewTool(name, mcp.WithDescription("Return my subject.")), func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return mcp.NewToolResultText(auth.Caller(ctx).Subject), nil
		})
	}
	handler, err := mcpgo.Handler(a.Guard, s, nil)
	if err != nil {
		return err
	}
	return kit.ListenAndServe(ctx, *addr, handler)
}
