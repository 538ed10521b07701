// Package kit holds what the examples share, so that each shows only its own point.
package kit

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/crypto"
)

// Main calls run with a context that ends on Ctrl-C, and exits if it fails.
func Main(run func(context.Context) error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// NewServer returns an MCP server without tools.
func NewServer(name string) *mcp.Server {
	return mcp.NewServer(&mcp.Implementation{Name: name, Version: "1.0.0"}, nil)
}

// AddTool adds a tool that takes no arguments and returns text.
func AddTool(server *mcp.Server, name, description string, run func(context.Context) (string, error)) {
	AddToolFor(server, name, description, func(ctx context.Context, _ struct{}) (string, error) { return run(ctx) })
}

// AddToolFor adds a tool that returns text.
func AddToolFor[In any](server *mcp.Server, name, description string, run func(context.Context, In) (string, error)) {
	mcp.AddTool(server, &mcp.Tool{Name: name, Description: description},
		func(ctx context.Context, _ *mcp.CallToolRequest, in In) (*mcp.CallToolResult, any, error) {
			text, err := run(ctx, in)
			if err != nil {
				return nil, nil, err
			}
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}, nil, nil
		})
}

// Get returns the body at url, up to 1 MiB.
func Get(ctx context.Context, client *http.Client, url string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	return Do(client, req)
}

// Do returns the body of the reply to req, up to 1 MiB.
func Do(client *http.Client, req *http.Request) (string, error) {
	resp, err := client.Do(req) //nolint:gosec // The examples send to the URLs in their flags.
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	if wait := resp.Header.Get("Retry-After"); resp.StatusCode != http.StatusOK && wait != "" {
		return "", fmt.Errorf("the API answered %s; Retry-After: %s", resp.Status, wait)
	} else if resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("the API answered %s", resp.Status)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	return string(body), err
}

// Listen listens on a TCP address.
func Listen(ctx context.Context, addr string) (net.Listener, error) {
	return new(net.ListenConfig).Listen(ctx, "tcp", addr)
}

// ListenAndServe is Serve on a new listener.
func ListenAndServe(ctx context.Context, addr string, handler http.Handler) error {
	listener, err := Listen(ctx, addr)
	if err != nil {
		return err
	}
	log.Printf("listening on %s", listener.Addr())
	return Serve(ctx, listener, handler)
}

// Serve serves until ctx ends, and then lets open requests finish for a moment.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	if err := server.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return server.Close()
}

// Health answers that the server is up.
func Health(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

// LogFailures is an observer that logs why something was refused.
func LogFailures(ctx context.Context, e auth.Event) {
	if e.Err != nil {
		slog.WarnContext(ctx, string(e.Kind), "correlation_id", e.CorrelationID, "error", e.Err)
	}
}

// Keys returns the keys in ENCRYPTION_KEY, or else those in procura-data/key.
func Keys() (*crypto.Ring, error) {
	text := os.Getenv("ENCRYPTION_KEY")
	if text == "" {
		return crypto.LoadRing("procura-data/key")
	}
	keys, err := crypto.ParseRing(text)
	if err != nil {
		return nil, fmt.Errorf("ENCRYPTION_KEY: %w", err)
	}
	return keys, nil
}
