// Service is an MCP server whose tool calls another service with a token that
// names both parties: the user in sub, and this server in act.
//
//	go run ./examples/service -api https://billing.example.com/invoices
//
// It reads the variables in docs/configuration.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/url"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/downstream"
	"github.com/procura-go/procura/examples/internal/kit"
	"github.com/procura-go/procura/exchange"
)

var apiURL = flag.String("api", "", "the service's `URL`, and the audience of its tokens")

func main() { kit.MainFromEnv("service", addTools) }

func addTools(a *procura.Auth, server *mcp.Server) error {
	if a.Provider() == nil {
		return errors.New("this example needs a provider")
	}
	source, err := exchange.New(a.Provider(), &exchange.Options{Actor: func(ctx context.Context) (auth.Secret, error) {
		own, err := a.Provider().Grant(ctx, "", url.Values{"grant_type": {"client_credentials"}})
		if err != nil {
			return auth.Secret{}, err
		}
		return own.Access.Value, nil
	}})
	if err != nil {
		return err
	}
	api, err := a.API(downstream.Config{URL: *apiURL, Source: source})
	if err != nil {
		return err
	}
	kit.AddTool(server, "call_service", "Call the service for me.", func(ctx context.Context) (string, error) {
		identity, err := api.Identity(ctx)
		if err != nil {
			return "", err
		}
		if identity.Actor == nil {
			return "", errors.New("the provider wrote no act claim")
		}
		answer, err := kit.Get(ctx, api.Client(), *apiURL)
		return fmt.Sprintf("sub=%s act=%s\n%s", identity.Subject, identity.Actor.Subject, answer), err
	})
	return nil
}
