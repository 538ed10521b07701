package storeurl

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestClusterIsNeverReadFromAReplica(t *testing.T) {
	options, err := clusterOptions("redis://127.0.0.1:1?read_only=true&route_by_latency=true&route_randomly=true")
	require.NoError(t, err)
	assert.False(t, options.ReadOnly)
	assert.False(t, options.RouteByLatency)
	assert.False(t, options.RouteRandomly)
}
