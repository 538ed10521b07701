package memstore_test

import (
	"context"
	"fmt"

	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/memstore"
)

func ExampleNew() {
	backend, record := memstore.New(), tokenstore.Record{Key: tokenstore.Key{Owner: "a", Name: "b"}, Version: 1}
	fmt.Println(backend.Put(context.Background(), record, 0))
	fmt.Println(backend.Put(context.Background(), record, 0))
	// Output:
	// <nil>
	// tokenstore: the record has changed
}
