// Package sqlopen opens SQL backends without importing a driver, so
// that the root package can offer SQLite to programs that link it.
package sqlopen

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/procura-go/procura/tokenstore"
	"github.com/procura-go/procura/tokenstore/sqlstore"
)

// SQLite opens or creates the database at path.
func SQLite(ctx context.Context, path string) (tokenstore.Backend, error) {
	if !slices.Contains(sql.Drivers(), "sqlite") {
		return nil, errors.New(`SQLite is not linked in; add: import _ "github.com/procura-go/procura/tokenstore/sqlite"`)
	}
	if path == "" || path == ":memory:" {
		return nil, errors.New("sqlite: give the path of a file")
	}
	path, err := filepath.Abs(path)
	if err == nil {
		err = makePrivate(path)
	}
	if err != nil {
		return nil, fmt.Errorf("sqlite: %w", err)
	}
	name := url.URL{
		Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: "_pragma=busy_timeout(10000)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)",
	}
	db, err := sql.Open("sqlite", name.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(2)
	// Switching to WAL does not wait for another process that is doing the same.
	for range 100 {
		if err := db.PingContext(ctx); err == nil || !strings.Contains(err.Error(), "SQLITE_BUSY") {
			break
		}
		time.Sleep(50 * time.Millisecond)
	}
	backend, err := Own(ctx, db, sqlstore.SQLite)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return backend, nil
}

// makePrivate gives the file its mode before SQLite copies that to its log
// files. It never opens a file that may be in use, since closing it would drop
// this process's locks on it.
func makePrivate(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600) //nolint:gosec // The operator names the file.
	if err == nil {
		return f.Close()
	} else if !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return fmt.Errorf("%s is a directory; name a file in it", path)
	case info.Mode().Perm() != 0o600:
		return os.Chmod(path, 0o600)
	}
	return nil
}

// Own is [sqlstore.New] for a database that closes with its backend.
func Own(ctx context.Context, db *sql.DB, dialect sqlstore.Dialect) (tokenstore.Backend, error) {
	backend, err := sqlstore.New(ctx, db, dialect)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return owning{backend, db}, nil
}

type owning struct {
	tokenstore.Backend
	db *sql.DB
}

func (o owning) Close() error { return o.db.Close() }
