package awskms_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/kms"

	"github.com/procura-go/procura/crypto"
	"github.com/procura-go/procura/crypto/awskms"
)

// pretend answers as KMS would, without encrypting anything.
func pretend(w http.ResponseWriter, r *http.Request) {
	var body struct{ Plaintext, CiphertextBlob []byte }
	_ = json.NewDecoder(r.Body).Decode(&body)
	body.Plaintext, body.CiphertextBlob = body.CiphertextBlob, body.Plaintext
	_ = json.NewEncoder(w).Encode(body)
}

func Example() {
	ctx, fake := context.Background(), httptest.NewServer(http.HandlerFunc(pretend))
	defer fake.Close()
	client := kms.New(kms.Options{ // in production: kms.NewFromConfig(cfg)
		Region: "eu-west-1", BaseEndpoint: &fake.URL, Credentials: credentials.NewStaticCredentialsProvider("dummy", "dummy", ""),
	})
	wrapper, err := awskms.New(client, "alias/procura")
	if err != nil {
		panic(err)
	}

	// Once: make a key, and keep its envelope in your configuration.
	envelope, err := crypto.NewKey().Wrap(ctx, wrapper)
	if err != nil {
		panic(err)
	}
	// At each start:
	key, err := crypto.UnwrapKey(ctx, wrapper, envelope)
	fmt.Println(key, err)
	// Output: [redacted] <nil>
}
