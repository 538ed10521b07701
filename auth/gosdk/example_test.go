package gosdk_test

import (
	"context"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/gosdk"
	"github.com/procura-go/procura/auth/guard"
)

func ExampleHandler() {
	server := mcp.NewServer(&mcp.Implementation{Name: "notes", Version: "1"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "purge"}, func(ctx context.Context, _ *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, string, error) {
		return nil, "purged by " + auth.Caller(ctx).Subject, nil
	})
	g, err := guard.New(guard.Config{
		Resource:       "http://localhost:8080/mcp",
		InsecureCaller: &auth.Principal{Subject: "dev"},
		Policy:         auth.Policy{Tools: auth.Rules{"prge": auth.Roles("admin")}},
	})
	if err != nil {
		panic(err)
	}
	_, err = gosdk.Handler(g, server, nil)
	fmt.Println(err)
	// Output: policy: the server has no tool "prge"; correct the name or remove the rule
}
