// Sql is an MCP server whose tool queries PostgreSQL as the user's own role.
//
//	DATABASE_URL=postgres://mcp@localhost/notes go run ./examples/sql -audience notes-db
//
// The database needs a table notes (note text), under row-level security.
//
// It reads the variables in docs/configuration.md.
package main

import (
	"context"
	"database/sql"
	"flag"
	"os"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/downstream"
	"github.com/procura-go/procura/examples/internal/kit"
	"github.com/procura-go/procura/exchange/sqlrole"
)

var audience = flag.String("audience", "", "the database's `name` at the provider")

func main() { kit.MainFromEnv("sql", addTools) }

func addTools(a *procura.Auth, server *mcp.Server) error {
	api, err := a.API(downstream.Config{Target: auth.Target{Audience: *audience}})
	if err != nil {
		return err
	}
	pool, err := sql.Open("pgx", os.Getenv("DATABASE_URL"))
	if err != nil {
		return err
	}
	db, err := sqlrole.New(sqlrole.Config{DB: pool, Dialect: sqlrole.PostgreSQL, API: api, Events: kit.LogFailures})
	if err != nil {
		return err
	}
	type search struct {
		Text string `json:"text,omitempty" jsonschema:"what the notes contain"`
	}
	kit.AddToolFor(server, "find_notes", "Find my notes.", func(ctx context.Context, s search) (notes string, err error) {
		err = db.Run(ctx, auth.Permissions("notes:read"), func(ctx context.Context, tx *sql.Tx) error {
			// The statement is ours. What the model wrote is only a parameter.
			const query = `SELECT coalesce(string_agg(note, E'\n'), '') FROM notes WHERE strpos(note, $1) > 0`
			return tx.QueryRowContext(ctx, query, s.Text).Scan(&notes)
		})
		return notes, err
	})
	return nil
}
