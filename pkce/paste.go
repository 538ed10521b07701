package pkce

import (
	"context"
	"net/url"
	"strings"

	"github.com/procura-go/procura/auth"
	"github.com/procura-go/procura/internal/fault"
)

// Pasted returns the Query of a [Callback] from what a person has pasted: the
// whole redirect URL, its query, or the bare code. state may be empty if the
// text has one.
func (f *Flow) Pasted(ctx context.Context, text, state string) (url.Values, error) {
	const wrapping = "<>\"'`“”‘’"
	// Terminals and chats break long lines, and no URL holds white space.
	text, state = strings.Trim(strings.Join(strings.Fields(text), ""), wrapping), strings.Trim(strings.TrimSpace(state), wrapping)
	text, _, _ = strings.Cut(strings.ReplaceAll(text, "&amp;", "&"), "#")
	query, _ := url.ParseQuery(text[strings.Index(text, "?")+1:]) // What does parse is enough.
	if !query.Has("code") && !query.Has("error") {
		if code, err := url.PathUnescape(text); err == nil {
			text = code
		}
		query = url.Values{"code": {text}}
		// A bare code has lost its iss. This flow has one provider, and the state is its own.
		if m, err := f.config.Provider.Metadata(ctx); err == nil && m.SendsIssuer {
			query.Set("iss", m.Issuer)
		}
	}
	if !query.Has("state") {
		query.Set("state", state)
	}
	if text == "" || strings.Contains(query.Get("code"), "://") || state != "" && query.Get("state") != state {
		return nil, auth.AsError(ctx, fault.Credential("the text holds no code, or is from another sign-in"))
	}
	return query, nil
}
