package provider_test

import (
	"context"
	"fmt"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authtest"
	"github.com/procura-go/procura/auth/provider"
)

func Example() {
	fake := authtest.NewProvider("")
	defer fake.Close()

	config := provider.OIDC(fake.Issuer, "", provider.Credential{})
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

	token := fake.AccessToken(authtest.User{Subject: "alice"}, "https://mcp.example.com/mcp", "notes:read")
	caller, err := verifier.Verify(context.Background(), auth.NewSecret(token))
	fmt.Println(caller.Subject, caller.Scopes, err)
	// Output: alice [notes:read] <nil>
}
