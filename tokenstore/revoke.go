package tokenstore

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/procura-go/procura/auth"
)

// List returns a user's authorizations that have not ended, oldest first.
func (f *Families) List(ctx context.Context, user string) ([]Authorization, error) {
	var list []Authorization
	err := f.each(ctx, user, func(id familyID, r Record) error {
		e, err := decode[family](ctx, f.store, r)
		if e.exists {
			list = append(list, describe(id, e))
		}
		return err
	})
	slices.SortFunc(list, func(a, b Authorization) int { return a.Created.Compare(b.Created) })
	return list, err
}

// Revoke ends the authorization with this ID, or fails with [ErrNotFound].
func (f *Families) Revoke(ctx context.Context, id string) error {
	parsed, ok := parseFamilyID(id)
	if !ok {
		return ErrNotFound
	}
	r, err := f.store.get(ctx, parsed.key(), 0)
	if errors.Is(err, ErrNotFound) {
		return err
	} else if err == nil {
		err = f.revokeRecord(ctx, parsed, r)
	}
	return failure(ctx, err)
}

// RevokeAll ends all of a user's authorizations, those that wait for their code
// to be redeemed included.
func (f *Families) RevokeAll(ctx context.Context, user string) error {
	return f.each(ctx, user, func(id familyID, r Record) error { return f.revokeRecord(ctx, id, r) })
}

// RevokeToken ends the authorization that an access or refresh token of client
// belongs to, even if the token is old. It returns what it ended. A forged
// token ends nothing, and another client's is auth.ErrForbidden.
func (f *Families) RevokeToken(ctx context.Context, secret auth.Secret, client string) (Authorization, error) {
	t, err := parseToken(secret, accessPrefix, refreshPrefix)
	if err != nil {
		return Authorization{}, failure(ctx, err)
	}
	e, _, err := read[family](ctx, f.store, t.family.key(), 0)
	if err == nil {
		err = t.authenticate(e)
	}
	if err == nil && e.Value.Client != client {
		err = &auth.Error{Code: auth.ErrForbidden, Reason: "the token is another client's"}
	}
	if err == nil {
		err = f.revoke(ctx, t.family, e.Value)
	}
	if err != nil {
		return Authorization{}, failure(ctx, err)
	}
	return describe(t.family, e), nil
}

func (f *Families) each(ctx context.Context, user string, visit func(familyID, Record) error) error {
	owner := ownerOf(user)
	records, err := f.store.list(ctx, owner)
	for _, r := range records {
		if id, ok := parseFamilyID(owner + strings.TrimPrefix(r.Name, familyKind)); ok && err == nil {
			err = visit(id, r)
		}
	}
	return failure(ctx, err)
}

// revokeRecord also ends a family that does not open here. The operator asked
// for it by name, and another replica may well have the key.
func (f *Families) revokeRecord(ctx context.Context, id familyID, r Record) error {
	e, _ := decode[family](ctx, f.store, r)
	return f.revoke(ctx, id, e.Value)
}

// revoke deletes the record and with it the secret, so no write can bring it back.
func (f *Families) revoke(ctx context.Context, id familyID, fam family) error {
	err := f.store.delete(ctx, id.key())
	if err == nil {
		f.recent.revoke(id)
		// Should this fail, nothing can reach the tokens, and they expire.
		_ = f.store.delete(ctx, Account{User: fam.User, Name: id.String()}.key())
	}
	f.store.config.Events.Emit(ctx, auth.Event{
		Kind: auth.EventRevocation, User: fam.User, Client: fam.Client, Target: id.String(), Err: auth.AsError(ctx, err),
	})
	return err
}
