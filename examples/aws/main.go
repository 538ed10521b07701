// Aws is an MCP server whose tool calls AWS as the user.
//
//	go run ./examples/aws -role arn:aws:iam::111122223333:role/mcp-users -region eu-west-1
//
// It reads the variables in docs/configuration.md.
package main

import (
	"context"
	"flag"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/downstream"
	"github.com/procura-go/procura/examples/internal/kit"
	"github.com/procura-go/procura/exchange/awssts"
)

var (
	roleARN  = flag.String("role", "", "the role's `ARN`")
	region   = flag.String("region", "us-east-1", "the AWS `region`")
	endpoint = flag.String("endpoint", "", "a `URL` in place of the region's STS")
	audience = flag.String("audience", "sts.amazonaws.com", "the `audience` that IAM expects")
)

func main() { kit.MainFromEnv("aws", addTools) }

func addTools(a *procura.Auth, server *mcp.Server) error {
	api, err := a.API(downstream.Config{Target: auth.Target{Audience: *audience}})
	if err != nil {
		return err
	}
	options := sts.Options{Region: *region} // The server has no credentials of its own.
	if *endpoint != "" {
		options.BaseEndpoint = endpoint
	}
	client := sts.New(options)
	role, err := awssts.New(awssts.Config{RoleARN: *roleARN, Client: client, API: api, Events: kit.LogFailures})
	if err != nil {
		return err
	}
	kit.AddTool(server, "aws_identity", "Say who I am to AWS.", func(ctx context.Context) (string, error) {
		// Every service's operations take credentials in this way.
		out, err := client.GetCallerIdentity(ctx, nil, func(o *sts.Options) { o.Credentials = role.Credentials(ctx, auth.Anyone()) })
		if err != nil {
			return "", err
		}
		return aws.ToString(out.Arn), nil
	})
	return nil
}
