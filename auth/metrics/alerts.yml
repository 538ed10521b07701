groups:
  - name: procura
    rules:
      - alert: TokenExchangeFailing
        expr: >
          sum by (job) (rate(mcp_token_exchange_failures_total{reason=~"outage|misconfigured"}[5m]))
          / sum by (job) (rate(mcp_token_exchange_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 5% of token exchanges fail for a reason that users cannot cure."}
      - alert: TokenCacheMemoryHigh
        expr: mcp_cache_bytes > 50 * 1024 * 1024
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The token cache holds over 50 MiB."}
      - alert: TokenCacheHitRateLow
        expr: >
          sum by (job) (rate(mcp_token_cache_hits_total[15m]))
          / sum by (job) (rate(mcp_token_cache_hits_total[15m]) + rate(mcp_token_cache_misses_total[15m])) < 0.5
          and sum by (job) (rate(mcp_token_cache_misses_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Under half of the token cache's look-ups hit."}
      - alert: TokenCacheDecryptionFailed
        expr: sum by (job) (increase(mcp_cache_decryption_failures_total[10m])) > 0
        labels: {severity: critical}
        annotations: {summary: "A cache entry did not decrypt, so memory was damaged or tampered with."}
      - alert: RefreshTokenReused
        expr: sum by (job) (increase(mcp_token_reuse_total[10m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A spent refresh token or code came back. It may have been stolen."}
      - alert: ProviderKeysStale
        expr: sum by (job) (increase(mcp_provider_fetch_failures_total[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "A provider's keys cannot be fetched, so withdrawn ones are still trusted."}
