package dynamostore_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"

	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/dynamostore"
)

// The reply holds an item as the first release writes it.
const reply = `{
	"Table": {"KeySchema": [{"AttributeName": "owner"}, {"AttributeName": "name"}]},
	"Item": {"owner": {"S": "o"}, "name": {"S": "n"}, "version": {"N": "7"}, "expires": {"N": "1900000000"}, "value": {"B": "dmFsdWU="}}
}`

func ExampleNew() {
	fake := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, reply) }))
	defer fake.Close()
	client := dynamodb.New(dynamodb.Options{ // in production: dynamodb.NewFromConfig(cfg)
		Region: "eu-west-1", BaseEndpoint: &fake.URL, Credentials: credentials.NewStaticCredentialsProvider("dummy", "dummy", ""),
	})

	backend, err := dynamostore.New(context.Background(), client, "tokens")
	if err != nil {
		panic(err)
	}
	r, err := backend.Get(context.Background(), tokenstore.Key{Owner: "o", Name: "n"}, 0)
	fmt.Println(r.Version, r.Expires.Unix(), string(r.Value), err)
	// Output: 7 1900000000 value <nil>
}
