// Package metrics turns events into Prometheus metrics. No label holds a user, a
// client, a tool or a URL, so the number of series is fixed.
//
// Beside this file are alert rules and a Grafana dashboard for them.
package metrics

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/cache"
)

// Metrics receives events. It is safe for concurrent use.
type Metrics struct {
	record map[auth.EventKind][]func(auth.Event)
	cache  atomic.Pointer[func() cache.Stats]

	registry prometheus.Registerer
	err      error // of registering
}

// New registers the metrics.
func New(registry prometheus.Registerer) (*Metrics, error) {
	m := &Metrics{record: map[auth.EventKind][]func(auth.Event){}, registry: registry}

	m.count("mcp_token_cache_hits_total", "Delegated tokens served from the cache.", auth.EventCacheHit)
	m.count("mcp_token_cache_misses_total", "Delegated tokens that were not in the cache.", auth.EventCacheMiss)
	m.count("mcp_cache_decryption_failures_total", "Cache entries that did not decrypt.", auth.EventCacheCorrupt)
	m.count("mcp_cache_requestor_mismatch_total", "Misses because the user came with another token.", auth.EventCacheOtherToken)
	m.count("mcp_cache_session_hijack_attempts_total", "Requests on another user's cache session.", auth.EventCacheWrongOwner)
	m.time("mcp_cache_get_duration_seconds", "Time to look in the cache.", 1e-6, auth.EventCacheHit, auth.EventCacheMiss)
	m.gauge("mcp_cache_sessions", "Sessions in the cache.", func(s cache.Stats) int { return s.Sessions })
	m.gauge("mcp_cache_entries", "Entries in the cache.", func(s cache.Stats) int { return s.Entries })
	m.gauge("mcp_cache_bytes", "Ciphertext in the cache.", func(s cache.Stats) int { return s.Bytes })
	m.count("mcp_token_reuse_total", "Spent refresh tokens and codes that came back.", auth.EventReuse)

	for _, op := range []struct {
		name, what string
		kind       auth.EventKind
		fastest    float64
	}{
		{"token_exchange", "token exchanges", auth.EventExchange, 1e-3},
		{"authentication", "authentications", auth.EventAuthentication, 1e-6},
		{"token_refresh", "redemptions of our refresh tokens and codes", auth.EventRefresh, 1e-4},
		{"provider_refresh", "refreshes at the provider", auth.EventProviderRefresh, 1e-3},
		{"provider_fetch", "fetches of a provider's metadata and keys", auth.EventProviderFetch, 1e-3},
		{"downstream", "calls to downstream APIs", auth.EventDownstream, 1e-3},
	} {
		m.count("mcp_"+op.name+"_requests_total", "All "+op.what+".", op.kind)
		m.countBy("mcp_"+op.name+"_failures_total", "Failed "+op.what+".", "reason", reasons(), reason, op.kind)
		m.time("mcp_"+op.name+"_duration_seconds", "Time taken by "+op.what+".", op.fastest, op.kind)
	}
	m.countBy("mcp_downstream_responses_total", "Replies of downstream APIs.", "status", []string{"2xx", "3xx", "401", "403", "429", "4xx", "5xx"}, status, auth.EventDownstream)
	m.countBy("mcp_policy_denials_total", "Requests that the policy refused.", "reason", reasons(), reason, auth.EventDenial)
	m.countBy("mcp_rate_limit_events_total", "Requests over the limit (forbidden), and failures of the shared limiter (outage).", "reason", reasons(), reason, auth.EventRateLimit)
	m.countBy("mcp_store_failures_total", "Failed sweeps, lost writes and records that did not open.", "reason", reasons(), reason, auth.EventStore)
	m.countBy("mcp_reload_failures_total", "Configurations that were refused.", "reason", reasons(), reason, auth.EventReload)
	m.count("mcp_sign_in_requests_total", "Sign-ins that ended, well or badly.", auth.EventSignIn)
	m.countBy("mcp_sign_in_failures_total", "Sign-ins that failed.", "reason", reasons(), reason, auth.EventSignIn)
	if m.err != nil {
		return nil, m.err
	}
	return m, nil
}

// Observe is an [auth.Observer].
func (m *Metrics) Observe(_ context.Context, e auth.Event) {
	for _, record := range m.record[e.Kind] {
		record(e)
	}
}

// WatchCache makes the cache's gauges read from stats, such as [cache.Cache.Stats].
func (m *Metrics) WatchCache(stats func() cache.Stats) { m.cache.Store(&stats) }

func (m *Metrics) add(c prometheus.Collector, record func(auth.Event), kinds ...auth.EventKind) {
	m.err = errors.Join(m.err, m.registry.Register(c))
	for _, kind := range kinds {
		m.record[kind] = append(m.record[kind], record)
	}
}

func (m *Metrics) count(name, help string, kind auth.EventKind) {
	c := prometheus.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	m.add(c, func(auth.Event) { c.Inc() }, kind)
}

// countBy starts every series at zero, so that an alert sees the first event.
func (m *Metrics) countBy(name, help, label string, values []string, valueOf func(auth.Event) string, kind auth.EventKind) {
	vec, series := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label}), map[string]prometheus.Counter{}
	for _, value := range values {
		series[value] = vec.WithLabelValues(value)
	}
	m.add(vec, func(e auth.Event) {
		if c := series[valueOf(e)]; c != nil {
			c.Inc()
		}
	}, kind)
}

func (m *Metrics) time(name, help string, fastest float64, kinds ...auth.EventKind) {
	h := prometheus.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(fastest, 2.5, 13)})
	m.add(h, func(e auth.Event) {
		if e.Duration > 0 {
			h.Observe(e.Duration.Seconds())
		}
	}, kinds...)
}

func (m *Metrics) gauge(name, help string, pick func(cache.Stats) int) {
	m.add(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
		if stats := m.cache.Load(); stats != nil {
			return float64(pick((*stats)()))
		}
		return 0
	}), nil)
}

func reasons() []string {
	return []string{"auth_required", "consent_required", "forbidden", "outage", "misconfigured"}
}

func reason(e auth.Event) string {
	switch {
	case e.Err == nil:
		return ""
	case e.Err.Code == auth.ErrAuthRequired:
		return "auth_required"
	case e.Err.Code == auth.ErrConsentRequired:
		return "consent_required"
	case e.Err.Code == auth.ErrForbidden:
		return "forbidden"
	case e.Err.RetryAfter > 0:
		return "outage"
	}
	return "misconfigured"
}

func status(e auth.Event) string {
	if e.Status == 401 || e.Status == 403 || e.Status == 429 {
		return strconv.Itoa(e.Status)
	}
	return strconv.Itoa(e.Status/100) + "xx"
}
