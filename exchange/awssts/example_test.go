package awssts_test

import (
	"context"

	"github.com/aws/aws-sdk-go-v2/service/sts"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/exchange/awssts"
)

func ExampleRole_Credentials() {
	var role *awssts.Role // from New, at start-up
	client := sts.New(sts.Options{Region: "eu-west-1"})
	tool := func(ctx context.Context) (*sts.GetCallerIdentityOutput, error) {
		return client.GetCallerIdentity(ctx, nil, func(o *sts.Options) { o.Credentials = role.Credentials(ctx, auth.Anyone()) })
	}
	_ = tool // examples/aws is a whole server.
}
