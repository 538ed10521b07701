# promtool test rules alerts_test.yml
# In each test, only the job "bad" must fire.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'mcp_token_exchange_requests_total{job="bad"}', values: 0+100x60}
      - {series: 'mcp_token_exchange_failures_total{job="bad", reason="outage"}', values: 0+10x60}
      - {series: 'mcp_token_exchange_requests_total{job="good"}', values: 0+100x60}
      - {series: 'mcp_token_exchange_failures_total{job="good", reason="outage"}', values: 0+4x60}
      - {series: 'mcp_token_exchange_failures_total{job="good", reason="consent_required"}', values: 0+50x60}
    alert_rule_test:
      - eval_time: 20m
        alertname: TokenExchangeFailing
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations: {summary: "Over 5% of token exchanges fail for a reason that users cannot cure."}
  - interval: 1m
    input_series:
      - {series: 'mcp_cache_bytes{job="bad"}', values: 60000000x60}
      - {series: 'mcp_cache_bytes{job="good"}', values: 21000000x60}
    alert_rule_test:
      - eval_time: 20m
        alertname: TokenCacheMemoryHigh
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations: {summary: "The token cache holds over 50 MiB."}
  - interval: 1m
    input_series:
      - {series: 'mcp_token_cache_hits_total{job="bad"}', values: 0+30x60}
      - {series: 'mcp_token_cache_misses_total{job="bad"}', values: 0+70x60}
      - {series: 'mcp_token_cache_hits_total{job="good"}', values: 0+90x60}
      - {series: 'mcp_token_cache_misses_total{job="good"}', values: 0+10x60}
      - {series: 'mcp_token_cache_hits_total{job="quiet"}', values: 0x60}
      - {series: 'mcp_token_cache_misses_total{job="quiet"}', values: 0+1x60}
    alert_rule_test:
      - eval_time: 40m
        alertname: TokenCacheHitRateLow
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations: {summary: "Under half of the token cache's look-ups hit."}
  - interval: 1m
    input_series:
      - {series: 'mcp_cache_decryption_failures_total{job="bad"}', values: 0x5 1x20}
      - {series: 'mcp_cache_decryption_failures_total{job="good"}', values: 3x25}
    alert_rule_test:
      - eval_time: 8m
        alertname: TokenCacheDecryptionFailed
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations: {summary: "A cache entry did not decrypt, so memory was damaged or tampered with."}
  - interval: 1m
    input_series:
      - {series: 'mcp_token_reuse_total{job="bad"}', values: 0x5 1x20}
      - {series: 'mcp_token_reuse_total{job="good"}', values: 3x25}
    alert_rule_test:
      - eval_time: 8m
        alertname: RefreshTokenReused
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations: {summary: "A spent refresh token or code came back. It may have been stolen."}
  - interval: 1m
    input_series:
      - {series: 'mcp_provider_fetch_failures_total{job="bad", reason="outage"}', values: 0+1x60}
      - {series: 'mcp_provider_fetch_failures_total{job="good", reason="outage"}', values: 0x38 1x20}
    alert_rule_test:
      - eval_time: 45m
        alertname: ProviderKeysStale
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations: {summary: "A provider's keys cannot be fetched, so withdrawn ones are still trusted."}
