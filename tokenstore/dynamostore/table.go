package dynamostore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/procura-go/procura/tokenstore"
)

const setUpTimeout = 2 * time.Minute

// New returns the backend in table. If there is no such table, it creates one
// that is billed on demand and has time to live on the attribute "expires".
func New(ctx context.Context, client *dynamodb.Client, table string) (tokenstore.Backend, error) {
	if client == nil || table == "" {
		return nil, errors.New("dynamostore: the client or the table's name is missing")
	}
	ctx, cancel := context.WithTimeout(ctx, setUpTimeout)
	defer cancel()
	b := &backend{client: client, table: &table}
	if err := b.setUp(ctx); err != nil {
		return nil, fmt.Errorf("dynamostore: table %s: %w", table, err)
	}
	// If this cannot be known, Sweep does the work.
	if out, err := client.DescribeTimeToLive(ctx, &dynamodb.DescribeTimeToLiveInput{TableName: b.table}); err == nil && out.TimeToLiveDescription != nil {
		ttl := out.TimeToLiveDescription
		b.expires = ttl.TimeToLiveStatus == types.TimeToLiveStatusEnabled && aws.ToString(ttl.AttributeName) == "expires"
	}
	return b, nil
}

func (b *backend) setUp(ctx context.Context) error {
	describe := &dynamodb.DescribeTableInput{TableName: b.table}
	out, err := b.client.DescribeTable(ctx, describe)
	_, missing := errors.AsType[*types.ResourceNotFoundException](err)
	if missing {
		err = b.create(ctx)
	}
	if err == nil && (missing || out.Table.TableStatus == types.TableStatusCreating) {
		out, err = dynamodb.NewTableExistsWaiter(b.client, func(o *dynamodb.TableExistsWaiterOptions) {
			o.MinDelay, o.MaxDelay = 100*time.Millisecond, 2*time.Second
		}).WaitForOutput(ctx, describe, setUpTimeout)
	}
	if err != nil {
		return err
	}
	if keys := out.Table.KeySchema; len(keys) != 2 || aws.ToString(keys[0].AttributeName) != "owner" || aws.ToString(keys[1].AttributeName) != "name" {
		return errors.New(`its keys must be "owner" and "name"`)
	}
	if missing { // If this fails, Sweep does the work.
		_, _ = b.client.UpdateTimeToLive(ctx, &dynamodb.UpdateTimeToLiveInput{
			TableName: b.table, TimeToLiveSpecification: &types.TimeToLiveSpecification{AttributeName: new("expires"), Enabled: new(true)},
		})
	}
	return nil
}

func (b *backend) create(ctx context.Context) error {
	_, err := b.client.CreateTable(ctx, &dynamodb.CreateTableInput{
		TableName: b.table, BillingMode: types.BillingModePayPerRequest,
		KeySchema: []types.KeySchemaElement{
			{AttributeName: new("owner"), KeyType: types.KeyTypeHash}, {AttributeName: new("name"), KeyType: types.KeyTypeRange},
		},
		AttributeDefinitions: []types.AttributeDefinition{
			{AttributeName: new("owner"), AttributeType: types.ScalarAttributeTypeS}, {AttributeName: new("name"), AttributeType: types.ScalarAttributeTypeS},
		},
	})
	if _, raced := errors.AsType[*types.ResourceInUseException](err); raced {
		return nil
	}
	return err
}
