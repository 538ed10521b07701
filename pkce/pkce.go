// Package pkce signs a user in at an identity provider, by the authorization
// code flow with Proof Key for Code Exchange (RFC 7636). S256 is the only method.
package pkce

import (
	"strings"

	"golang.org/x/oauth2"

	"github.com/procura-go/procura/auth"
)

// Method is the code_challenge_method.
const Method = "S256"

// NewVerifier returns a code verifier of 256 random bits.
func NewVerifier() auth.Secret { return auth.NewSecret(oauth2.GenerateVerifier()) }

// NewState returns a state or nonce of 256 random bits.
func NewState() string { return oauth2.GenerateVerifier() }

// Challenge returns the code challenge of a verifier.
func Challenge(verifier auth.Secret) string {
	return oauth2.S256ChallengeFromVerifier(verifier.Reveal())
}

// IsChallenge reports whether s has the form of a code challenge.
func IsChallenge(s string) bool { return len(s) == 43 && unreserved(s) }

// Verify reports, in constant time, whether verifier is well formed and is the
// one that challenge was made from.
func Verify(challenge string, verifier auth.Secret) bool {
	v := verifier.Reveal()
	return len(v) >= 43 && len(v) <= 128 && unreserved(v) && auth.NewSecret(Challenge(verifier)).Equal(auth.NewSecret(challenge))
}

func unreserved(s string) bool {
	return strings.Trim(s, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~") == ""
}
