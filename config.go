package procura

import (
	"net/netip"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/cache"
	"github.com/procura-go/procura/exchange"
)

// Config describes a protected server. Resource and Provider are required.
type Config struct {
	// Resource is the URL that clients use for the MCP endpoint. It is also the
	// audience of a provider that names none.
	Resource string
	// Provider is where users get their tokens. If it has a credential, tools
	// can act as those users: by on-behalf-of on Entra, by RFC 8693 elsewhere.
	Provider provider.Config
	// OtherProviders are trusted as well. Each exchanges its own users' tokens.
	OtherProviders []provider.Config

	// SignIn, if set, has clients sign in to this server, which sends people on
	// to Provider. Clients then hold this server's tokens, and no longer Provider's.
	SignIn *SignIn

	// Scopes are what clients are told to ask for at first.
	Scopes []string
	// Policy says who may use what. Without one, every user may use everything.
	Policy auth.Policy

	// Cache, if set, keeps delegated tokens for a short time.
	Cache *cache.Config
	// Exchange changes the RFC 8693 requests.
	Exchange *exchange.Options
	// Source, if set, gives the delegated tokens in place of the providers.
	Source auth.TokenSource

	// These three are as in guard.Config.
	Origins, OpenPaths []string
	TrustedProxies     []netip.Prefix

	// InsecureCaller, in place of Provider, turns authentication off: everyone
	// is this user. It is for development, and needs a loopback Resource.
	InsecureCaller *auth.Principal

	// Events receives all that happens, and is the only place that says why a
	// request was refused.
	Events auth.Observer
}
