// Package auth is the vocabulary that the other packages share. It does no
// network I/O.
//
// A [Verifier] turns a bearer token into a [Principal]: who is calling.
// A [Policy] says which tools, prompts and resources they may use.
// A [TokenSource] gives the token with which a tool acts as them elsewhere.
//
// Every failure at run time is an [*Error], everything worth recording is an
// [Event], and every credential is held in a [Secret].
package auth
