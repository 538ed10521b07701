// Package adapter is the part of an MCP SDK's adapter that needs no SDK.
package adapter

import (
	"context"
	"errors"
	"net/http"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/guard"
	"github.com/procura-go/procura/internal/reqinfo"
	"github.com/procura-go/procura/internal/trouble"
)

// A Request is one guarded HTTP request, as the MCP calls in it need it.
type Request struct {
	Caller *auth.Principal

	guard *guard.Guard
	info  reqinfo.Info
	reply *reply
}

type requestKey struct{}

// Wrap guards an SDK's handler, which finds the [Request] with [From].
func Wrap(g *guard.Guard, sdk http.Handler) http.Handler {
	return g.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := r.Context()
		req := &Request{Caller: auth.Caller(ctx), guard: g, info: reqinfo.From(ctx)}
		if req.Caller == nil {
			http.NotFound(w, r) // an open path, which is not for MCP
			return
		}
		req.reply = &reply{ResponseWriter: w, refuse: func(e *auth.Error) { g.Refuse(w, r, e) }}
		// A session keeps the context of its first request. Without the caller
		// in it, nothing can mistake that one for the current one.
		inner := r.WithContext(context.WithValue(auth.WithCaller(ctx, nil), requestKey{}, req))
		if r.Body != nil {
			inner.Body = &batchDetector{ReadCloser: r.Body, reply: req.reply}
		}
		sdk.ServeHTTP(req.reply, inner)
	}))
}

// From returns the Request in the context of an HTTP request, or nil.
func From(ctx context.Context) *Request {
	req, _ := ctx.Value(requestKey{}).(*Request)
	return req
}

// A Call is one JSON-RPC request.
type Call struct {
	*auth.Authorizer
	request *Request
	note    *trouble.Note
}

// Begin returns the context for one call's handler.
func (r *Request) Begin(ctx context.Context) (context.Context, Call) {
	ctx, note := trouble.Watch(auth.WithCaller(reqinfo.With(ctx, r.info), r.Caller))
	return ctx, Call{Authorizer: r.guard.Authorizer(), request: r, note: note}
}

// Failed returns the error of ours behind a failed call, or nil if there is
// none. cause may be nil. If the user must act, the HTTP reply becomes a
// challenge, unless it has begun.
func (c Call) Failed(ctx context.Context, cause error) *auth.Error {
	e := c.note.Load()
	_, ours := errors.AsType[*auth.Error](cause)
	if _, code := errors.AsType[auth.Code](cause); ours || code {
		e = auth.AsError(ctx, cause)
	}
	if e != nil && (e.Code == auth.ErrAuthRequired || e.Code == auth.ErrConsentRequired) {
		c.request.reply.challenge.Store(e)
	}
	return e
}

// Filter returns the elements of a list that the caller may see.
func Filter[T any](ctx context.Context, c Call, list []T, item func(T) auth.Item) ([]T, error) {
	visible := make([]T, 0, len(list))
	for _, element := range list {
		if ok, err := c.Visible(ctx, item(element)); err != nil {
			return nil, err
		} else if ok {
			visible = append(visible, element)
		}
	}
	return visible, nil
}
