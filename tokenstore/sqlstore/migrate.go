package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"slices"
	"strconv"
	"time"
)

func migrate(ctx context.Context, db *sql.DB, s syntax) (err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil { // It may hold the lock, so it must not go back to the pool.
			_ = conn.Raw(func(any) error { return driver.ErrBadConn })
		}
		_ = conn.Close()
	}()
	run := func(statements ...string) error {
		for _, statement := range statements {
			if _, err := conn.ExecContext(ctx, statement); err != nil {
				return fmt.Errorf("cannot set up the schema: %w", err)
			}
		}
		return nil
	}
	var version int
	readVersion := func() error {
		return conn.QueryRowContext(ctx, `SELECT COALESCE(MAX(version), 0) FROM procura_schema`).Scan(&version)
	}

	if readVersion() == nil && version == len(s.migrations) {
		return nil
	}
	if err := run(slices.Concat(s.lock, []string{`CREATE TABLE IF NOT EXISTS procura_schema (version INTEGER PRIMARY KEY)`})...); err != nil {
		return err
	}
	if err := readVersion(); err != nil {
		return err
	}
	if version > len(s.migrations) {
		return fmt.Errorf("the schema is at version %d, and this release knows %d; upgrade it", version, len(s.migrations))
	}
	for ; version < len(s.migrations); version++ {
		if err := run(append(s.migrations[version], `INSERT INTO procura_schema (version) VALUES (`+strconv.Itoa(version+1)+`)`)...); err != nil {
			return err
		}
	}
	return run(s.unlock)
}
