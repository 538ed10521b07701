package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestStoryHolds(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out, false), "%s", &out)
	require.Contains(t, out.String(), "cache hit")
}
