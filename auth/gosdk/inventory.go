package gosdk

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura/auth"
)

type inventoryKey struct{}

func isInventory(ctx context.Context) bool { return ctx.Value(inventoryKey{}) != nil }

// checkNames compares the policy with what the server offers. The SDK tells
// that only to a client, so one connects in memory. The author's middleware
// sees it as a caller with no rights.
func checkNames(policy *auth.Authorizer, server *mcp.Server, later []auth.Item) error {
	if policy.CheckNames(later) == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	ctx = auth.WithCaller(context.WithValue(ctx, inventoryKey{}, true), &auth.Principal{})
	offered, listErr := inventory(ctx, server)
	err := policy.CheckNames(slices.Concat(offered, later))
	if err != nil && listErr != nil {
		return fmt.Errorf("gosdk: cannot list what the server offers; name the policy's items in AddedLater: %w", listErr)
	}
	return err
}

func inventory(ctx context.Context, server *mcp.Server) (items []auth.Item, err error) {
	serverEnd, clientEnd := mcp.NewInMemoryTransports()
	serving, err := server.Connect(ctx, serverEnd, nil)
	if err != nil {
		return nil, err
	}
	defer serving.Close()
	session, err := mcp.NewClient(&mcp.Implementation{Name: "procura-policy-check", Version: "1"}, nil).Connect(ctx, clientEnd, nil)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	err = errors.Join(
		collect(&items, session.Tools(ctx, nil), toolItem),
		collect(&items, session.Prompts(ctx, nil), promptItem),
		collect(&items, session.Resources(ctx, nil), resourceItem),
		collect(&items, session.ResourceTemplates(ctx, nil), templateItem),
	)
	return items, err
}

func collect[T any](items *[]auth.Item, list iter.Seq2[T, error], item func(T) auth.Item) error {
	for element, err := range list {
		if err != nil {
			return err
		}
		*items = append(*items, item(element))
	}
	return nil
}
