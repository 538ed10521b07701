package storeurl

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/v9"

	"github.com/procura-go/procura/internal/sqlopen"
	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/dynamostore"
	"github.com/procura-go/procura/tokenstore/redisstore"
	"github.com/procura-go/procura/tokenstore/sqlstore"
)

const poolSize = 10

func pooled(ctx context.Context, db *sql.DB, dialect sqlstore.Dialect) (tokenstore.Backend, error) {
	db.SetMaxOpenConns(poolSize)
	db.SetMaxIdleConns(poolSize)
	db.SetConnMaxLifetime(30 * time.Minute)
	return sqlopen.Own(ctx, db, dialect)
}

func openPostgres(ctx context.Context, u *url.URL) (tokenstore.Backend, error) {
	settings, err := pgx.ParseConfig(u.String())
	if err != nil {
		// Its own text repeats the URL, and hides only some ways to give a password.
		return nil, errors.Join(errors.New("the driver refuses the URL's parameters"), errors.Unwrap(err))
	}
	return pooled(ctx, stdlib.OpenDB(*settings), sqlstore.PostgreSQL)
}

func openMySQL(ctx context.Context, u *url.URL) (tokenstore.Backend, error) {
	settings, err := mysql.ParseDSN("tcp(" + u.Host + ")/" + url.PathEscape(strings.TrimPrefix(u.Path, "/")) + "?" + u.Query().Encode())
	if err != nil {
		return nil, err
	}
	settings.User = u.User.Username()
	settings.Passwd, _ = u.User.Password()
	settings.InterpolateParams, settings.Logger = true, &mysql.NopLogger{} // one round trip for a statement
	connector, err := mysql.NewConnector(settings)
	if err != nil {
		return nil, err
	}
	return pooled(ctx, sql.OpenDB(connector), sqlstore.MySQL)
}

func openRedis(ctx context.Context, u *url.URL) (tokenstore.Backend, error) {
	query := u.Query()
	prefix, cluster := query.Get("prefix"), query.Get("cluster") == "true"
	query.Del("prefix")
	query.Del("cluster")
	u.RawQuery = query.Encode()
	var client redis.UniversalClient
	if cluster {
		options, err := clusterOptions(u.String())
		if err != nil {
			return nil, err
		}
		client = redis.NewClusterClient(options)
	} else {
		options, err := redis.ParseURL(u.String())
		if err != nil {
			return nil, err
		}
		options.ContextTimeoutEnabled = true
		client = redis.NewClient(options)
	}
	backend, err := redisstore.New(client, prefix)
	if err == nil {
		err = client.Ping(ctx).Err()
	}
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	return owningRedis{backend, client}, nil
}

// clusterOptions reads from primaries only, whatever the URL says, since a
// replica that lags could revive a revoked or spent token.
func clusterOptions(address string) (*redis.ClusterOptions, error) {
	options, err := redis.ParseClusterURL(address)
	if err != nil {
		return nil, err
	}
	options.ContextTimeoutEnabled = true
	options.ReadOnly, options.RouteByLatency, options.RouteRandomly = false, false, false
	return options, nil
}

type owningRedis struct {
	tokenstore.Backend
	client redis.UniversalClient
}

func (o owningRedis) Close() error { return o.client.Close() }

func openDynamoDB(ctx context.Context, u *url.URL) (tokenstore.Backend, error) {
	query := u.Query()
	for name := range query {
		if name != "region" && name != "endpoint" {
			return nil, fmt.Errorf("unknown parameter %q; credentials come from the AWS SDK's usual places", name)
		}
	}
	settings, err := config.LoadDefaultConfig(ctx, config.WithRegion(query.Get("region")))
	if err != nil {
		return nil, err
	}
	return dynamostore.New(ctx, dynamodb.NewFromConfig(settings, func(o *dynamodb.Options) {
		if query.Has("endpoint") {
			o.BaseEndpoint = new(query.Get("endpoint"))
		}
	}), u.Host)
}
