package broker

import (
	"encoding/json"
	"fmt"
	"maps"
)

type schema struct {
	Type        string     `json:"type"`
	Description string     `json:"description,omitempty"`
	Items       *schema    `json:"items,omitempty"`
	Properties  properties `json:"properties,omitempty"`
	Required    []string   `json:"required,omitempty"`
}

type properties map[string]schema

func text(description string) schema { return schema{Type: "string", Description: description} }

func texts(description string) schema {
	return schema{Type: "array", Description: description, Items: &schema{Type: "string"}}
}

func input(p properties, required ...string) json.RawMessage {
	data, _ := json.Marshal(schema{Type: "object", Properties: p, Required: required}) // It holds only strings.
	return data
}

// output also fits a failure, since clients check those against it too.
func output(p properties) json.RawMessage {
	maps.Copy(p, properties{
		"correlation_id": text("Quote this when reporting a problem."),
		"code":           text("On failure: AUTH_REQUIRED, CONSENT_REQUIRED, FORBIDDEN_POLICY or UPSTREAM_ERROR."),
		"message":        text("On failure: what to do next."),
		"retry_after":    {Type: "integer", Description: "On an outage: seconds to wait."},
	})
	return input(p, "correlation_id")
}

// Tools returns the four tools.
func (b *Broker) Tools() []Tool {
	session, granted := text("The id that "+completeTool+" returned."), texts("The scopes that the session has.")
	return []Tool{{
		Name: beginTool, Call: b.call(b.begin),
		Description: "Start signing the user in, or get their consent to more scopes. Call it when a tool fails with AUTH_REQUIRED or " +
			"CONSENT_REQUIRED. Show authorization_url to the user and ask them to open it. Their browser then lands on an address that " +
			"may fail to load; ask them to paste that address, and pass it to " + completeTool + " within ten minutes.",
		InputSchema: input(properties{
			"scopes":       texts(fmt.Sprintf("Scopes to ask for, out of %q. All of them by default.", b.config.Scopes)),
			"tenant":       text("Microsoft Entra only: a tenant id. The default is organizations, or the server's one tenant."),
			"redirect_uri": text("Leave it out to use " + b.config.RedirectURIs[0] + "."),
			"login_hint":   text("The user's sign-in name, if they have told you."),
		}),
		OutputSchema: output(properties{
			"authorization_url": text("For the user to open."), "state": text("Pass it to " + completeTool + "."), "code_challenge_method": text("S256"),
		}),
	}, {
		Name: completeTool, Call: b.call(b.complete),
		Description: "Finish the sign-in that " + beginTool + " started. Returns the mcp_session_id to pass to other tools. Safe to repeat.",
		InputSchema: input(properties{
			"code":         text("The whole address that the user's browser landed on, or only its code parameter."),
			"state":        text("From " + beginTool + ". Not needed if code is the whole address."),
			"redirect_uri": text("The one given to " + beginTool + ", if any."),
		}, "code"),
		OutputSchema: output(properties{
			"mcp_session_id": text("Names the session. Keep it private."), "granted_scopes": granted,
			"expires_in": {Type: "integer", Description: "Seconds until the access token is renewed, which needs nothing from you."},
		}),
	}, {
		Name: statusTool, Call: b.call(b.status),
		Description: "Say whether a session is signed in, as whom, and with which scopes.",
		InputSchema: input(properties{"mcp_session_id": session}),
		OutputSchema: output(properties{
			"authenticated": {Type: "boolean"}, "mcp_session_id": session, "granted_scopes": granted, "expires_at": text("When the access token is renewed, in RFC 3339."),
			"user": {Type: "object", Properties: properties{"issuer": text(""), "subject": text(""), "tenant": text(""), "name": text("For display only.")}},
		}),
	}, {
		Name: logoutTool, Call: b.call(b.logout),
		Description:  "Log a session out: delete its tokens, and revoke them where the provider can. Call it only when the user asks.",
		InputSchema:  input(properties{"mcp_session_id": session}),
		OutputSchema: output(properties{"status": text("logged_out")}),
	}}
}
