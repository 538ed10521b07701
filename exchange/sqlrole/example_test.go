package sqlrole_test

import (
	"context"
	"database/sql"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/exchange/sqlrole"
)

func ExampleDB_Run() {
	var db *sqlrole.DB // from New, at start-up
	tool := func(ctx context.Context, note string) error {
		return db.Run(ctx, auth.Permissions("notes:write"), func(ctx context.Context, tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, "INSERT INTO notes (note) VALUES ($1)", note)
			return err
		})
	}
	_ = tool // examples/sql is a whole server.
}
