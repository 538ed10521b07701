// Package closers closes things in the reverse of the order they were opened in.
package closers

import (
	"errors"
	"io"
	"slices"
)

// A Stack holds what is open.
type Stack []io.Closer

// Push adds c.
func (s *Stack) Push(c io.Closer) { *s = append(*s, c) }

// Close closes everything.
func (s Stack) Close() error {
	var errs []error
	for _, c := range slices.Backward(s) {
		errs = append(errs, c.Close())
	}
	return errors.Join(errs...)
}
