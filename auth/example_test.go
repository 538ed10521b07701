package auth_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/procura-go/procura/auth"
)

func ExamplePolicy() {
	authorizer, err := auth.NewAuthorizer(auth.Policy{
		Tools: auth.Rules{
			"read_mail": auth.Scopes("mail.read"),
			"send_mail": auth.Scopes("mail.send"),
			"purge":     auth.All(auth.Roles("admin"), auth.Scopes("mail.write")),
		},
		Implies: map[string][]string{"mail.write": {"mail.read"}},
	}, nil)
	if err != nil {
		panic(err)
	}
	ctx := auth.WithCaller(context.Background(), &auth.Principal{Subject: "alice", Scopes: []string{"mail.write"}})
	for _, name := range []string{"read_mail", "send_mail", "purge"} {
		err := authorizer.Authorize(ctx, auth.Item{Kind: auth.Tool, Name: name})
		fmt.Println(name, "allowed:", err == nil, "needs consent:", errors.Is(err, auth.ErrConsentRequired))
	}
	// Output:
	// read_mail allowed: true needs consent: false
	// send_mail allowed: false needs consent: true
	// purge allowed: false needs consent: false
}
