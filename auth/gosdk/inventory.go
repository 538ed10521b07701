package gosdk

import (
	"context"
	"errors"
	"iter"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura/auth"
)

// inventory connects a client in memory, since the SDK tells nobody else what a
// server offers.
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
