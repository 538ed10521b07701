// Package trouble lets a downstream call tell the MCP adapter why it failed,
// even if the tool in between rewords or drops the error.
package trouble

import (
	"context"
	"sync/atomic"

	"github.com/procura-go/procura/auth"
)

// A Note holds the latest failure of one MCP call.
type Note = atomic.Pointer[auth.Error]

type key struct{}

// Watch returns a context whose failures are written to the note.
func Watch(ctx context.Context) (context.Context, *Note) {
	note := new(Note)
	return context.WithValue(ctx, key{}, note), note
}

// Report notes err if anyone is watching, and returns it as an [*auth.Error].
func Report(ctx context.Context, err error) *auth.Error {
	e := auth.AsError(ctx, err)
	if note, ok := ctx.Value(key{}).(*Note); ok {
		note.Store(e)
	}
	return e
}
