package storetest_test

import (
	"testing"

	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/memstore"
	"github.com/procura-go/procura/tokenstore/storetest"
)

func ExampleRun() {
	_ = func(t *testing.T) { // a test in your backend's package
		storetest.Run(t, func(*testing.T) tokenstore.Backend { return memstore.New() })
	}
}
