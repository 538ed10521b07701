package auth

import (
	"context"
	"fmt"
	"log/slog"
)

// Audit returns an observer that writes one record for each event.
//
// Every record has event, result, user, client, address, endpoint, tool and
// correlation_id, some of which may be empty, and its time is in UTC. A failure
// is a warning. A sign of attack, or a mistake in the set-up, is an error.
func Audit(logger *slog.Logger) Observer {
	return func(ctx context.Context, e Event) {
		level, result := slog.LevelInfo, "ok"
		if e.Err != nil {
			level, result = slog.LevelWarn, string(e.Err.Code)
		}
		if e.Security || e.Err != nil && e.Err.Code == ErrUpstream && e.Err.RetryAfter == 0 {
			level = slog.LevelError
		}
		if !logger.Enabled(ctx, level) {
			return
		}
		text := func(key, value string) slog.Attr { return slog.String(key, fmt.Sprintf("%.1000s", value)) }
		record := slog.NewRecord(e.Time, level, "procura", 0)
		record.AddAttrs(text("event", string(e.Kind)), text("result", result), text("user", e.User), text("client", e.Client),
			text("address", e.Address), text("endpoint", e.Endpoint), text("tool", e.Tool), text("correlation_id", e.CorrelationID))
		add := func(present bool, attr slog.Attr) {
			if present {
				record.AddAttrs(attr)
			}
		}
		add(e.Actor != "", text("actor", e.Actor))
		add(e.Target != "", text("target", e.Target))
		add(e.Status != 0, slog.Int("status", e.Status))
		add(e.Duration != 0, slog.Duration("duration", e.Duration))
		add(e.Security, slog.Bool("security", true))
		if e.Err != nil {
			record.AddAttrs(text("error", e.Err.Error()))
		}
		_ = logger.Handler().Handle(ctx, record) // slog itself drops this error.
	}
}
