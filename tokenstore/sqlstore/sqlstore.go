// Package sqlstore is a tokenstore backend in PostgreSQL, MySQL, MariaDB or
// SQLite, over a database that the caller has opened. It imports no driver.
//
// It uses the tables procura_records and procura_schema, and creates and
// upgrades them. Replicas may do so at the same time. Reads must go to the
// primary.
package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/procura-go/procura/tokenstore"
)

// New brings the schema up to date and returns the backend. Closing it leaves
// db open. A schema that is up to date needs no right to change tables.
func New(ctx context.Context, db *sql.DB, dialect Dialect) (tokenstore.Backend, error) {
	syntax, err := dialect.syntax()
	if err == nil && db == nil {
		err = errors.New("the database is nil")
	}
	if err == nil {
		err = migrate(ctx, db, syntax)
	}
	if err != nil {
		return nil, fmt.Errorf("sqlstore: %w", err)
	}
	return &backend{db, syntax}, nil
}

type backend struct {
	db     *sql.DB
	syntax syntax
}

const selectRecords = `SELECT owner, name, version, expires, value FROM procura_records `

func (b *backend) Get(ctx context.Context, key tokenstore.Key, _ time.Duration) (tokenstore.Record, error) {
	records, err := b.query(ctx, selectRecords+`WHERE owner = ? AND name = ?`, key.Owner, key.Name)
	if err != nil {
		return tokenstore.Record{}, err
	}
	if len(records) == 0 {
		return tokenstore.Record{}, tokenstore.ErrNotFound
	}
	return records[0], nil
}

func (b *backend) Put(ctx context.Context, r tokenstore.Record, old int64) (err error) {
	var n int
	if old == 0 {
		n, err = b.exec(ctx, b.syntax.insert, r.Owner, r.Name, r.Version, r.Expires.Unix(), r.Value)
	} else {
		n, err = b.exec(ctx, `UPDATE procura_records SET version = ?, expires = ?, value = ? WHERE owner = ? AND name = ? AND version = ?`,
			r.Version, r.Expires.Unix(), r.Value, r.Owner, r.Name, old)
	}
	if err == nil && n == 0 {
		return tokenstore.ErrConflict
	}
	return err
}

func (b *backend) Delete(ctx context.Context, key tokenstore.Key) error {
	_, err := b.exec(ctx, `DELETE FROM procura_records WHERE owner = ? AND name = ?`, key.Owner, key.Name)
	return err
}

func (b *backend) List(ctx context.Context, owner string) ([]tokenstore.Record, error) {
	return b.query(ctx, selectRecords+`WHERE owner = ?`, owner)
}

func (b *backend) Scan(ctx context.Context, cursor string, limit int) ([]tokenstore.Record, string, error) {
	owner, name, _ := strings.Cut(cursor, "/")
	records, err := b.query(ctx, selectRecords+`WHERE owner >= ? AND (owner > ? OR name > ?) ORDER BY owner, name LIMIT ?`, owner, owner, name, limit)
	if err != nil || len(records) == 0 || len(records) < limit {
		return records, "", err
	}
	last := records[len(records)-1]
	return records, last.Owner + "/" + last.Name, nil
}

// Sweep deletes by primary key, as every other statement does, so that it cannot
// deadlock with them. A record that was renewed meanwhile stays.
func (b *backend) Sweep(ctx context.Context, now time.Time, limit int) (int, error) {
	expired, err := b.query(ctx, `SELECT owner, name, version, expires, NULL FROM procura_records WHERE expires < ? LIMIT ?`, now.Unix(), limit)
	for i, r := range expired {
		if _, err := b.exec(ctx, `DELETE FROM procura_records WHERE owner = ? AND name = ? AND version = ?`, r.Owner, r.Name, r.Version); err != nil {
			return i, err
		}
	}
	return len(expired), err
}

func (*backend) Close() error { return nil }

func (b *backend) exec(ctx context.Context, statement string, args ...any) (int, error) {
	result, err := b.db.ExecContext(ctx, b.syntax.bind(statement), args...)
	if err != nil {
		return 0, err
	}
	n, err := result.RowsAffected()
	return int(n), err
}

func (b *backend) query(ctx context.Context, statement string, args ...any) ([]tokenstore.Record, error) {
	rows, err := b.db.QueryContext(ctx, b.syntax.bind(statement), args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var records []tokenstore.Record
	for rows.Next() {
		var r tokenstore.Record
		var expires int64
		if err := rows.Scan(&r.Owner, &r.Name, &r.Version, &expires, &r.Value); err != nil {
			return nil, err
		}
		r.Expires = time.Unix(expires, 0)
		records = append(records, r)
	}
	return records, rows.Err()
}
