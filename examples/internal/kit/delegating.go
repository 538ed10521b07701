package kit

import (
	"context"
	"flag"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth/gosdk"
)

// MainFromEnv serves the tools that add gives a server, behind the configuration
// in the environment: MCP_BASE_URL, PROCURA_ISSUER, PROCURA_CLIENT_ID and
// PROCURA_CLIENT_SECRET.
func MainFromEnv(name string, add func(*procura.Auth, *mcp.Server) error) {
	addr := flag.String("addr", "127.0.0.1:8080", "`address` to listen on")
	flag.Parse()
	Main(func(ctx context.Context) error {
		config, err := procura.ConfigFromEnv()
		if err != nil {
			return err
		}
		config.Events = LogFailures
		a, err := procura.New(ctx, config)
		if err != nil {
			return err
		}
		defer a.Close()
		server := NewServer(name)
		if err := add(a, server); err != nil {
			return err
		}
		handler, err := gosdk.Handler(a.Guard, server, nil)
		if err != nil {
			return err
		}
		mux := http.NewServeMux()
		mux.Handle("/", handler)
		mux.HandleFunc("GET /health", Health)
		return ListenAndServe(ctx, *addr, mux)
	})
}
