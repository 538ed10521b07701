package sqlite_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/procura-go/procura/crypto"
	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/sqlite"
)

func ExampleOpen() {
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)

	backend, err := sqlite.Open(context.Background(), filepath.Join(dir, "tokens.db"))
	if err != nil {
		panic(err)
	}
	defer backend.Close()
	keys, err := crypto.LoadRing(filepath.Join(dir, "key"))
	if err != nil {
		panic(err)
	}
	store, err := tokenstore.New(tokenstore.Config{Backend: backend, Keys: keys})
	if err != nil {
		panic(err)
	}
	defer store.Close()
	fmt.Println(store.Sweep(context.Background()))
	// Output: 0 <nil>
}
