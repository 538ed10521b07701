package procura

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/downstream"
	"github.com/procura-go/procura/auth/provider"
	"github.com/procura-go/procura/internal/fault"
)

// Client returns a client for the API at apiURL, to share between all users.
// A request sent with a tool's context goes out as the caller, with a token
// that has apiURL as its audience (on Entra, its origin) and the scopes.
//
// If an argument is wrong, every request fails and says why. [Auth.API] reports
// that at once, and has more settings.
func (a *Auth) Client(apiURL string, scopes ...string) *http.Client {
	api, err := a.API(downstream.Config{URL: apiURL, Target: auth.Target{Scopes: scopes}})
	if err != nil {
		return &http.Client{Transport: brokenTransport{err}}
	}
	return api.Client()
}

// API is [downstream.New] with what config leaves empty filled in: the source,
// the events, and a verifier of the providers' JWTs for the target's audience.
func (a *Auth) API(config downstream.Config) (*downstream.API, error) {
	if config.Source == nil {
		config.Source = a.source
	}
	if config.Events == nil {
		config.Events = a.events
	}
	if config.Target.Audience == "" && config.Target.Resource == "" {
		config.Target.Audience = a.audienceOf(strings.TrimSpace(config.URL))
	}
	if config.Verifier == nil && len(a.providers) > 0 && config.URL != "" {
		var err error
		if config.Verifier, err = a.delegatedVerifier(config.Target); err != nil {
			return nil, err
		}
	}
	return downstream.New(config)
}

func (a *Auth) audienceOf(apiURL string) string {
	u, err := url.Parse(apiURL)
	if err != nil || u.Host == "" || len(a.providers) == 0 || a.providers[0].Config().Dialect != provider.DialectEntra {
		return apiURL
	}
	return u.Scheme + "://" + u.Host
}

func (a *Auth) delegatedVerifier(target auth.Target) (auth.Verifier, error) {
	var issuers []auth.Issuer
	for _, p := range a.providers {
		issuer := p.Issuer()
		issuer.Audiences, issuer.AllowApplications = nil, true // sub may be this server, with the user in act
		// Entra's v2.0 tokens name an API by the id in its api:// URI.
		for _, name := range []string{target.Audience, target.Resource, strings.TrimPrefix(target.Audience, "api://")} {
			if name != "" {
				issuer.Audiences = append(issuer.Audiences, name)
			}
		}
		issuers = append(issuers, issuer)
	}
	return auth.NewJWTVerifier(issuers...)
}

type brokenTransport struct{ err error }

func (t brokenTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Body != nil {
		_ = req.Body.Close()
	}
	return nil, auth.AsError(req.Context(), fault.Setup(t.err.Error(), "correct the arguments of Client"))
}
