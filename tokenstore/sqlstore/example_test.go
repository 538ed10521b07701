package sqlstore_test

import (
	"context"
	"database/sql"
	"fmt"

	_ "modernc.org/sqlite"

	"github.com/procura-go/procura/tokenstore/sqlstore"
)

func ExampleNew() {
	db, err := sql.Open("sqlite", ":memory:") // in production: sql.Open("pgx", url), with sqlstore.PostgreSQL
	if err != nil {
		panic(err)
	}
	defer db.Close()
	backend, err := sqlstore.New(context.Background(), db, sqlstore.SQLite)
	if err != nil {
		panic(err)
	}
	fmt.Println(backend.List(context.Background(), "nobody"))
	// Output: [] <nil>
}
