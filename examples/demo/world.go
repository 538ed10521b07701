package main

import (
	"context"
	"net/http/httptest"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authtest"
	"github.com/procura-go/procura/auth/gosdk"
	"github.com/procura-go/procura/cache"
	"github.com/procura-go/procura/examples/internal/kit"
)

var (
	alice = authtest.User{Subject: "alice", Roles: []string{"admin"}}
	bob   = authtest.User{Subject: "bob"}
)

// A world is the three servers.
type world struct {
	provider *authtest.Provider
	mail     *authtest.API
	server   *httptest.Server
	auth     *procura.Auth
	url      string
}

func startWorld(ctx context.Context) (*world, error) {
	w := &world{provider: authtest.NewProvider(""), server: httptest.NewUnstartedServer(nil)}
	w.mail, w.url = w.provider.NewAPI("Mail.Read"), "http://"+w.server.Listener.Addr().String()+"/mcp"
	if err := w.protect(ctx); err != nil {
		w.close()
		return nil, err
	}
	w.server.Start()
	return w, nil
}

// protect is the part that a server's author writes.
func (w *world) protect(ctx context.Context) (err error) {
	w.auth, err = procura.New(ctx, procura.Config{
		Resource: w.url,
		Provider: w.provider.Config(),
		Policy:   auth.Policy{Tools: auth.Rules{"read_mail": auth.Scopes("mail:read"), "purge": auth.Roles("admin")}},
		Cache:    &cache.Config{},
	})
	if err != nil {
		return err
	}
	mail := w.auth.Client(w.mail.URL, "Mail.Read")

	server := kit.NewServer("demo")
	kit.AddTool(server, "whoami", "Say who I am.", func(ctx context.Context) (string, error) {
		return auth.Caller(ctx).Subject, nil
	})
	kit.AddTool(server, "read_mail", "Ask the mail API who it sees.", func(ctx context.Context) (string, error) {
		return kit.Get(ctx, mail, w.mail.URL+"/me")
	})
	kit.AddTool(server, "purge", "A tool for administrators. It does nothing.", func(context.Context) (string, error) {
		return "nothing to purge", nil
	})
	w.server.Config.Handler, err = gosdk.Handler(w.auth.Guard, server, nil)
	return err
}

func (w *world) close() {
	w.server.CloseClientConnections()
	w.server.Close()
	if w.auth != nil {
		_ = w.auth.Close()
	}
	w.provider.Close()
}
