package bench

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/AzureAD/microsoft-authentication-library-for-go/apps/confidential"

	"github.com/procura-go/procura"
	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/cache"
	"github.com/procura-go/procura/internal/testkit"
)

const users = 10_000

func tokenRequest(n int, token string) auth.TokenRequest {
	return auth.TokenRequest{
		Caller: &auth.Principal{Issuer: issuer, Subject: fmt.Sprintf("%036d", n), Tenant: tenant, ClientID: app, Token: auth.NewSecret(token)},
		Target: auth.Target{Audience: "https://graph.microsoft.com", Scopes: []string{"Mail.Read"}},
	}
}

func BenchmarkDelegatedHit(b *testing.B) {
	tokens := manyTokens()[:users]
	b.Run("procura", func(b *testing.B) {
		c := newAuth(b, procura.Config{Cache: &cache.Config{TTL: 10 * time.Minute}}).Caches()[0]
		requests, first := make([]auth.TokenRequest, users), make([]string, users)
		for n, token := range tokens {
			requests[n] = tokenRequest(n, token)
			first[n] = testkit.Must(c.Token(b.Context(), requests[n])).Value.Reveal()[:26]
		}
		for n := 0; b.Loop(); n = (n + 1) % users {
			if testkit.Must(c.Token(b.Context(), requests[n])).Value.Reveal()[:26] != first[n] {
				b.Fatal("a miss")
			}
		}
	})
	b.Run("peer", func(b *testing.B) {
		client := testkit.Must(confidential.New("https://login.microsoftonline.com/"+tenant, app, testkit.Must(confidential.NewCredFromSecret("secret")),
			confidential.WithHTTPClient(testkit.InMemory(http.HandlerFunc(entra))),
			confidential.WithInstanceDiscovery(false), confidential.WithAzureRegion("DisableMsalForceRegion")))
		scopes, first := []string{"https://graph.microsoft.com/Mail.Read"}, make([]string, users)
		for n, token := range tokens {
			first[n] = testkit.Must(client.AcquireTokenOnBehalfOf(b.Context(), token, scopes)).AccessToken[:26]
		}
		for n := 0; b.Loop(); n = (n + 1) % users {
			if testkit.Must(client.AcquireTokenOnBehalfOf(b.Context(), tokens[n], scopes)).AccessToken[:26] != first[n] {
				b.Fatal("a miss")
			}
		}
	})
}
