// Package bench measures procura beside its peers, in one run.
package bench
