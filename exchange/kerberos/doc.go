// Package kerberos calls a service that takes only Kerberos, as the account that
// the caller's delegated token names. It uses constrained delegation: S4U2Self,
// then S4U2Proxy. The KDC decides which services may be reached.
//
// It needs cgo, MIT Kerberos and the build tag gssapi, and is empty without them.
package kerberos
