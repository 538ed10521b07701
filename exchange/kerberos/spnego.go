//go:build gssapi

package kerberos

import "encoding/asn1"

// spnego wraps a Kerberos token as in RFC 4178. GSSAPI's own SPNEGO would try
// other mechanisms too, and renumbers the KDC's errors.
func spnego(token []byte) ([]byte, error) {
	type negTokenInit struct {
		Mechanisms []asn1.ObjectIdentifier `asn1:"explicit,tag:0"`
		Token      []byte                  `asn1:"explicit,tag:2"`
	}
	return asn1.MarshalWithParams(struct {
		Mechanism asn1.ObjectIdentifier
		Init      negTokenInit `asn1:"explicit,tag:0"`
	}{
		asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 2},
		negTokenInit{[]asn1.ObjectIdentifier{{1, 2, 840, 113554, 1, 2, 2}}, token},
	}, "application,tag:0")
}
