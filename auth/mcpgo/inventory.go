package mcpgo

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/procura-go/procura/auth"
)

// inventory asks as a client would, since only that shows task tools and
// templates. The server's own lists add what a filter hides.
func inventory(ctx context.Context, s *server.MCPServer) (items []auth.Item, err error) {
	for _, t := range s.ListTools() {
		items = append(items, toolItem(t.Tool))
	}
	for _, p := range s.ListPrompts() {
		items = append(items, promptItem(p.Prompt))
	}
	for _, r := range s.ListResources() {
		items = append(items, resourceItem(r.Resource))
	}
	for _, method := range []mcp.MCPMethod{mcp.MethodToolsList, mcp.MethodResourcesTemplatesList} {
		for cursor, more := mcp.Cursor(""), true; more; more = cursor != "" {
			message := fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":{"cursor":%q}}`, method, cursor)
			response, _ := s.HandleMessage(ctx, json.RawMessage(message)).(mcp.JSONRPCResponse) // An error means that there are none.
			switch r := response.Result.(type) {
			case mcp.ListToolsResult:
				items, cursor = appendItems(items, r.Tools, toolItem), r.NextCursor
			case mcp.ListResourceTemplatesResult:
				items, cursor = appendItems(items, r.ResourceTemplates, templateItem), r.NextCursor
			default:
				cursor = ""
			}
		}
	}
	return items, ctx.Err()
}

func appendItems[T any](items []auth.Item, list []T, item func(T) auth.Item) []auth.Item {
	for _, element := range list {
		items = append(items, item(element))
	}
	return items
}
