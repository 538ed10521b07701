// Package digest hashes lists of strings.
package digest

import (
	"crypto/sha256"
	"encoding/binary"
	"unsafe"
)

// A Sum is a SHA-256 hash.
type Sum = [sha256.Size]byte

// Of hashes parts under label. Each use has its own label, so that a hash kept
// for one purpose is of no help with another. Every string is preceded by its
// length as eight big-endian bytes, so different lists never collide.
func Of(label string, parts ...string) Sum {
	h := sha256.New()
	write := func(s string) {
		var size [8]byte
		binary.BigEndian.PutUint64(size[:], uint64(len(s)))
		h.Write(size[:])
		// A copy would leave the token behind on the heap for every request.
		h.Write(unsafe.Slice(unsafe.StringData(s), len(s))) //nolint:gosec // A hash only reads.
	}
	write(label)
	for _, part := range parts {
		write(part)
	}
	var sum Sum
	h.Sum(sum[:0])
	return sum
}
