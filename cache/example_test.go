package cache_test

import (
	"context"
	"fmt"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/cache"
)

func Example() {
	source := auth.InsecureStaticToken("delegated") // in production: obo.New or exchange.New
	c, err := cache.New(source, cache.Config{Events: func(_ context.Context, e auth.Event) { fmt.Println(e.Kind) }})
	if err != nil {
		panic(err)
	}
	defer c.Close()

	for _, token := range []string{"first", "first", "refreshed"} {
		caller := &auth.Principal{Subject: "alice", Token: auth.NewSecret(token)}
		if _, err := c.Token(context.Background(), auth.TokenRequest{Caller: caller, Target: auth.Target{Audience: "api"}}); err != nil {
			panic(err)
		}
	}
	// Output:
	// cache_miss
	// cache_hit
	// cache_miss
	// cache_other_token
}
