package procura

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/procura-go/procura/auth"
)

const watchInterval = time.Second

// Reload applies the providers and caches of config, from the next request on.
// Its other fields are not looked at, except that Resource and Scopes must be as
// they were. On an error, nothing changes.
//
// A provider that is unchanged keeps its keys and its cache. A server with
// [Config.SignIn] cannot reload; a restart logs nobody out.
func (a *Auth) Reload(ctx context.Context, config Config) error {
	return a.reportReload(ctx, a.reload(ctx, config))
}

func (a *Auth) reload(ctx context.Context, config Config) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	c := a.config
	switch {
	case a.isClosed() || c.SignIn != nil || c.InsecureCaller != nil:
		return errors.New("procura: a server that is closed, or has SignIn or InsecureCaller, cannot reload")
	case strings.TrimSpace(config.Resource) != c.Resource || config.Scopes != nil && !slices.Equal(config.Scopes, c.Scopes):
		return errors.New("procura: changing the resource or the scopes needs a restart")
	}
	c.Provider, c.OtherProviders, c.Cache, c.CacheByIssuer = config.Provider, config.OtherProviders, config.Cache, config.CacheByIssuer

	old, next := a.trusted.Load(), &trusted{}
	err := next.openProviders(c, old)
	if err == nil {
		err = next.connect(c, nil, old)
	}
	if err == nil { // Only the new ones: a broken old one must not keep another from being removed.
		fresh := slices.DeleteFunc(slices.Clone(next.members), func(m *member) bool {
			return old.find(func(o *member) bool { return o.provider == m.provider }) != nil
		})
		err = (&trusted{members: fresh}).check(ctx)
	}
	if err == nil {
		a.trusted.Store(next) // The guard asks it how to spell scopes.
		err = a.Guard.Trust(next.verifier, next.servers)
	}
	if err != nil {
		a.trusted.Store(old)
		next.closeAllBut(old)
		return err
	}
	old.closeAllBut(next)
	return nil
}

func (a *Auth) reportReload(ctx context.Context, err error) error {
	event := auth.Event{Kind: auth.EventReload}
	if err != nil {
		event.Err = auth.AsError(ctx, &auth.Error{Code: auth.ErrUpstream, Reason: err.Error(), Hint: "the old configuration is still in force"})
	}
	a.config.Events.Emit(ctx, event)
	return err
}

// WatchFile reloads, until [Auth.Close], within a second of a change to the file
// at path or to a secret that it names. Each attempt is an event. adjust, which
// may be nil, repeats what you changed in the providers after [LoadConfig].
func (a *Auth) WatchFile(path string, adjust func(*Config)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.isClosed() {
		return
	}
	a.watching.Go(func() {
		var last Config
		var lastErr string
		for ticks := time.Tick(watchInterval); ; {
			select {
			case <-a.closed:
				return
			case <-ticks:
			}
			config, err := LoadConfig(path)
			if err != nil && err.Error() != lastErr {
				last, lastErr = Config{}, a.reportReload(context.Background(), err).Error()
			} else if err == nil && !reflect.DeepEqual(config, last) {
				last, lastErr = config, ""
				a.apply(path, adjust)
			}
		}
	})
}

// apply loads its own copy, which adjust is free to change.
func (a *Auth) apply(path string, adjust func(*Config)) {
	if config, err := LoadConfig(path); err == nil {
		if adjust != nil {
			adjust(&config)
		}
		_ = a.Reload(context.Background(), config) // It is an event.
	}
}
