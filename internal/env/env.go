// Package env reads variables as people really set them.
package env

import (
	"os"
	"strings"
)

// Get drops white space, and the quotes that some env files leave in.
func Get(name string) string {
	value := strings.TrimSpace(os.Getenv(name))
	if n := len(value); n >= 2 && value[0] == value[n-1] && (value[0] == '"' || value[0] == '\'') {
		value = strings.TrimSpace(value[1 : n-1])
	}
	return value
}

// List splits a variable at commas and white space.
func List(name string) []string { return strings.Fields(strings.ReplaceAll(Get(name), ",", " ")) }
