package authserver

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/internal/digest"
	"github.com/procura-go/procura/tokenstore"
)

const (
	wantLife   = 24 * time.Hour
	stepUpLife = 10 * time.Second
)

// A want is what the provider must be asked for at a user's next sign-in. The
// client cannot carry it there: it knows nothing of the provider.
type want struct {
	Scopes []string `json:"scopes"`
	Claims string   `json:"claims"`
}

func (s *Server) wantID(user string) string { return s.resource + " " + user }

func (s *Server) remember(ctx context.Context, user, authorization string, w want) error {
	if len(w.Scopes) == 0 && w.Claims == "" {
		return nil
	}
	// Entra keeps what a user has consented to. Elsewhere a new sign-in has only
	// what it asks for, and two tools would take turns to send the user back.
	if s.config.Provider.Config().Dialect != provider.DialectEntra {
		list, err := s.families.List(ctx, user)
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(list, func(a tokenstore.Authorization) bool { return a.ID == authorization }); i >= 0 {
			data, _, _ := openSession(&list[i])
			w.Scopes = set(w.Scopes, data.Wanted)
		}
	}
	return s.wants.Update(ctx, s.wantID(user), func(stored *want, _ bool) (time.Time, error) {
		*stored = want{Scopes: w.Scopes, Claims: cmp.Or(w.Claims, stored.Claims)}
		return time.Now().Add(wantLife), nil
	})
}

// end sends the client through sign-in again, by leaving it nothing to refresh.
func (s *Server) end(ctx context.Context, user, authorization string, w want) error {
	err := s.remember(ctx, user, authorization, w)
	if err == nil {
		err = s.families.Revoke(ctx, authorization)
	}
	if errors.Is(err, tokenstore.ErrNotFound) {
		return nil
	}
	return err
}

// A stepUp is a recent 403 for more scopes.
//
// Some clients answer it by refreshing, which adds none, and give up when the
// same 403 comes again. So if it does come again, with a new token, the next
// refresh is refused. The client then signs in, and the person is asked.
type stepUp struct {
	Token  []byte   `json:"token"` // a hash
	Scopes []string `json:"scopes"`
	Again  bool     `json:"again"`
}

// Challenged is for package guard, which calls it for each challenge to a caller.
// It reports whether the caller has tried to meet the same one by refreshing.
func (s *Server) Challenged(ctx context.Context, e *auth.Error) (again bool) {
	caller := auth.Caller(ctx)
	if caller == nil || caller.Authorization == "" {
		return false
	}
	// If the store fails here, the client gets the same challenge on its next try.
	if e.Claims != "" {
		_ = s.end(ctx, caller.ID(), caller.Authorization, want{Scopes: e.Scopes, Claims: e.Claims})
	} else if e.Code == auth.ErrConsentRequired {
		token := digest.Of("procura challenged token", caller.Token.Reveal())
		_ = s.stepUps.Update(ctx, caller.Authorization, func(last *stepUp, found bool) (time.Time, error) {
			again = found && slices.Equal(last.Scopes, e.Scopes) && (last.Again || !slices.Equal(last.Token, token[:]))
			*last = stepUp{Token: token[:], Scopes: e.Scopes, Again: again}
			return time.Now().Add(stepUpLife), nil
		})
	}
	return again
}

// checkStepUp does not spend the token, so a client that keeps it loses nothing.
func (s *Server) checkStepUp(ctx context.Context, authorization string) error {
	last, _, err := s.stepUps.Get(ctx, authorization)
	if err != nil && !errors.Is(err, tokenstore.ErrNotFound) {
		return err
	}
	if last.Again {
		return refuse("invalid_grant", "more scopes are needed, and only a new sign-in can grant them")
	}
	return nil
}
