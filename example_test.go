package procura_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth/authtest"
	"github.com/procura-go/procura/auth/gosdk"
	"github.com/procura-go/procura/auth/provider"
)

func Example() {
	ctx := context.Background()
	entra := authtest.NewProvider(provider.DialectEntra)
	defer entra.Close()
	graphURL := entra.NewAPI("Mail.Read").URL

	a, err := procura.New(ctx, procura.Config{Resource: "https://mcp.example.com/mcp", Provider: entra.Config()})
	if err != nil {
		panic(err)
	}
	defer a.Close()
	graph := a.Client(graphURL, "Mail.Read")

	server := mcp.NewServer(&mcp.Implementation{Name: "mail", Version: "1"}, nil)
	server.AddTool(&mcp.Tool{Name: "me", InputSchema: map[string]string{"type": "object"}},
		func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			req, _ := http.NewRequestWithContext(ctx, http.MethodGet, graphURL+"/v1.0/me", nil)
			resp, err := graph.Do(req) // goes out as the caller
			if err != nil {
				return nil, err
			}
			defer resp.Body.Close()
			body, err := io.ReadAll(resp.Body)
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: string(body)}}}, err
		})
	handler, err := gosdk.Handler(a.Guard, server, nil)
	if err != nil {
		panic(err)
	}

	listening := httptest.NewServer(handler)
	defer listening.Close()
	client := authtest.Client{URL: listening.URL, Token: entra.AccessToken(authtest.User{Subject: "alice"}, entra.ClientID, "access")}
	reply, err := client.Call(ctx, "me", nil)
	if err != nil {
		panic(err)
	}
	fmt.Print(reply.Text)
	// Output: {"scope":"Mail.Read","user":"alice"}
}
