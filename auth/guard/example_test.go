package guard_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/guard"
	"github.com/procura-go/procura/auth/provider"
)

func Example() {
	config := provider.Keycloak("https://id.example.com/realms/main", "mcp", provider.Credential{})
	config.Audiences = []string{"https://mcp.example.com/mcp"}
	p, err := provider.New(config)
	if err != nil {
		panic(err)
	}
	defer p.Close()
	verifier, err := provider.NewVerifier(p)
	if err != nil {
		panic(err)
	}
	g, err := guard.New(guard.Config{
		Resource: "https://mcp.example.com/mcp", Verifier: verifier, AuthorizationServers: []string{config.Issuer},
	})
	if err != nil {
		panic(err)
	}
	handler := g.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "hello,", auth.Caller(r.Context()).Subject)
	}))

	w := httptest.NewRecorder()
	handler.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/mcp", nil))
	fmt.Println(w.Code, w.Header().Get("WWW-Authenticate"))
	// Output: 401 Bearer resource_metadata="https://mcp.example.com/.well-known/oauth-protected-resource/mcp"
}
