// Package fault builds the three kinds of failure that must never be mixed.
package fault

import (
	"fmt"
	"time"

	"github.com/procura-go/procura/auth"
)

// Credential says that the caller's credential is bad or dead.
func Credential(format string, args ...any) *auth.Error {
	return &auth.Error{Code: auth.ErrAuthRequired, Reason: fmt.Sprintf(format, args...)}
}

// Outage says that something we depend on failed, and may work again soon.
func Outage(reason string, cause error) *auth.Error {
	return &auth.Error{Code: auth.ErrUpstream, Reason: reason, Err: cause, RetryAfter: 5 * time.Second}
}

// Setup says that nothing will work until the operator does what hint says.
func Setup(reason, hint string) *auth.Error {
	return &auth.Error{Code: auth.ErrUpstream, Reason: reason, Hint: hint}
}
