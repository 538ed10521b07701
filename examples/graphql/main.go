// Graphql is an MCP server whose tool queries a GraphQL API as the user.
//
//	go run ./examples/graphql -api https://api.example.com/graphql
//
// It reads the variables in docs/configuration.md.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/downstream"
	"github.com/procura-go/procura/examples/internal/kit"
)

var apiURL = flag.String("api", "", "the API's `URL`, and the audience of its tokens")

type variables struct {
	Status string `json:"status,omitempty" jsonschema:"only orders in this state"`
}

func main() { kit.MainFromEnv("graphql", addTools) }

func addTools(a *procura.Auth, server *mcp.Server) error {
	api, err := a.API(downstream.Config{URL: *apiURL, Target: auth.Target{Scopes: []string{"orders:read"}}})
	if err != nil {
		return err
	}
	kit.AddToolFor(server, "my_orders", "List my orders.", func(ctx context.Context, v variables) (string, error) {
		// The query is ours. What the model wrote is only a variable.
		return query(ctx, api.Client(), `query($status: String) { viewer { orders(status: $status) { id total } } }`, v)
	})
	return nil
}

func query(ctx context.Context, client *http.Client, text string, v variables) (string, error) {
	body, err := json.Marshal(struct {
		Query     string    `json:"query"`
		Variables variables `json:"variables"`
	}{text, v})
	if err != nil {
		return "", err
	}
	// A bytes.Reader can be read again, which allows the retry after a 401.
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, *apiURL, bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	req.Header.Set("Content-Type", "application/json")
	answer, err := kit.Do(client, req)
	if err != nil {
		return "", err
	}
	var reply struct {
		Data   json.RawMessage
		Errors []struct{ Message string }
	}
	if err := json.Unmarshal([]byte(answer), &reply); err != nil {
		return "", err
	}
	if len(reply.Errors) > 0 { // GraphQL fails with status 200.
		return "", fmt.Errorf("the API answered: %s", reply.Errors[0].Message)
	}
	return string(reply.Data), nil
}
