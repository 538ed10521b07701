package authserver_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authserver"
	"github.com/procura-go/procura/auth/authtest"
	"github.com/procura-go/procura/auth/guard"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/crypto"
	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/memstore"
)

// The root package does this wiring for you. Errors are left out for brevity.
func Example() {
	fake, listening := authtest.NewProvider(""), httptest.NewUnstartedServer(nil)
	defer fake.Close()
	defer listening.Close()
	fake.SetUser(authtest.User{Subject: "alice"})
	resource := "http://" + listening.Listener.Addr().String() + "/mcp"

	p, _ := provider.New(fake.Config())
	defer p.Close()
	keys, _ := crypto.NewRing(crypto.NewKey())
	store, _ := tokenstore.New(tokenstore.Config{Backend: memstore.New(), Keys: keys})
	defer store.Close()
	server, _ := authserver.New(authserver.Config{Resource: resource, Provider: p, Store: store})
	g, _ := guard.New(guard.Config{Resource: resource, SignIn: server, Verifier: server, AuthorizationServers: []string{server.Issuer()}})
	listening.Config.Handler = g.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "hello, ", auth.Caller(r.Context()).Subject)
	}))
	listening.Start()

	client := authtest.Client{URL: resource}
	_ = client.SignIn(context.Background(), "alice")
	reply, _ := client.Post(context.Background(), "")
	fmt.Println(reply.Body)
	// Output: hello, alice
}
