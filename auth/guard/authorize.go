package guard

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/internal/mcpmsg"
)

// authorize applies the policy to what the body asks for. The Mcp-Method and
// Mcp-Name headers are not looked at, since older revisions let them lie. It
// returns false if it has answered the request.
func (g *Guard) authorize(w http.ResponseWriter, r *http.Request) bool {
	if !g.authorizer.Restricts() || r.Body == nil || r.Body == http.NoBody {
		return true
	}
	body, status, err := g.readBody(w, r)
	if err != nil {
		e := auth.AsError(r.Context(), &auth.Error{Code: auth.ErrForbidden, Reason: "the body cannot be checked", Err: err})
		g.config.Events.Emit(r.Context(), auth.Event{Kind: auth.EventDenial, Err: e})
		g.write(w, e, reply{status: status, oauthError: "invalid_request", description: err.Error()})
		return false
	}
	e := auth.AsError(r.Context(), g.authorizer.Authorize(r.Context(), body.Items...))
	if e == nil {
		return true
	}
	// Clients take any 403 as a call to sign in again, or drop the connection.
	if e.Code == auth.ErrForbidden && len(body.IDs) > 0 {
		if refusal, err := body.Refusal(e); err == nil {
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(refusal)
			return false
		}
	}
	g.Refuse(w, r, e)
	return false
}

// readBody parses the body and leaves it for the next handler to read.
func (g *Guard) readBody(w http.ResponseWriter, r *http.Request) (mcpmsg.Body, int, error) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, g.config.MaxBodyBytes))
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return mcpmsg.Body{}, http.StatusRequestEntityTooLarge, fmt.Errorf("the body is over %d bytes", tooLarge.Limit)
	} else if err != nil {
		return mcpmsg.Body{}, http.StatusBadRequest, errors.New("the body was cut short")
	}
	r.Body = io.NopCloser(bytes.NewReader(data))
	if len(data) == 0 {
		return mcpmsg.Body{}, 0, nil
	}
	body, err := mcpmsg.Parse(data)
	return body, http.StatusBadRequest, err
}
