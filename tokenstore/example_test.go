package tokenstore_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/crypto"
	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/memstore"
)

func ExampleFamilies() {
	ctx := context.Background()
	keys, _ := crypto.NewRing(crypto.NewKey())
	store, _ := tokenstore.New(tokenstore.Config{Backend: memstore.New(), Keys: keys})
	defer store.Close()
	families, _ := tokenstore.NewFamilies(store, tokenstore.FamilyConfig{Grace: new(time.Duration(0))})
	sameClient := func(a *tokenstore.Authorization) error {
		if a.Client != "editor" {
			return auth.ErrAuthRequired
		}
		return nil
	}

	first, _ := families.Issue(ctx, tokenstore.Authorization{User: "https://id.example.com#alice", Client: "editor"})
	second, _ := families.Rotate(ctx, first.Refresh, sameClient)
	_, err := families.Rotate(ctx, first.Refresh, sameClient)
	fmt.Println("reused:", errors.Is(err, tokenstore.ErrReused))
	_, err = families.Verify(ctx, second.Access.Value)
	fmt.Println(err)
	// Output:
	// reused: true
	// AUTH_REQUIRED: the token is unknown, expired or revoked
}
