package downstream_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/downstream"
)

func Example() {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, r.Header.Get("Authorization"))
	}))
	defer server.Close()

	api, err := downstream.New(downstream.Config{
		URL:    server.URL,
		Source: auth.InsecureStaticToken("dev-token"), // in production: obo.New or exchange.New
		Base:   server.Client().Transport,             // your own roots, certificates or proxy
	})
	if err != nil {
		panic(err)
	}
	resp, err := api.Client().Get(server.URL)
	if err != nil {
		panic(err)
	}
	defer resp.Body.Close()
	_, _ = io.Copy(os.Stdout, resp.Body)
	// Output: Bearer dev-token
}
