package pkce_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/auth/authtest"
	"github.com/procura-go/procura/internal/testkit"
	"github.com/procura-go/procura/pkce"
)

func TestMalformedInputStartsAndEndsNoSignIn(t *testing.T) {
	r := newRig(t, "")
	assert.False(t, pkce.IsChallenge(strings.Repeat("a", 21)+"="+strings.Repeat("a", 21)))
	_, err := r.Begin(t.Context(), pkce.Request{Binding: mine, Scopes: []string{"read admin"}})
	testkit.Failure(t, err, 500)
	for _, change := range []url.Values{{"error": {"access_denied"}}, {"code": nil}} {
		assert.Error(t, r.complete(r.answer(pkce.Request{}), change, mine))
	}
	assert.Zero(t, r.fake.Calls(authtest.Token))
	assert.ErrorContains(t, r.complete(r.answer(pkce.Request{}), url.Values{"state": {"unknown"}}, auth.Secret{}), "unknown")
	for _, data := range []string{"", "{}"} {
		_, err = pkce.User([]byte(data))
		testkit.Failure(t, err, 500)
	}
}
