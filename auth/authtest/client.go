package authtest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"
)

// A Client sends single MCP requests of revision 2025-11-25, and shows the HTTP
// replies that a real client would act on. It retries nothing.
type Client struct {
	URL string
	// Token and RefreshToken are yours to set, or [Client.SignIn] sets them.
	Token, RefreshToken string
	// Session is sent as Mcp-Session-Id. [Client.Initialize] sets it.
	Session string

	oauth      *oauth2.Config
	revocation string
}

// A Reply is a server's answer.
type Reply struct {
	Status int
	Header http.Header
	// Body is the HTTP body, or the last message of an event stream.
	Body string
	// Text is the text of a tool's result, or the message of an error.
	Text string
	// Names are the names in a list.
	Names []string
	// Failed is set for an HTTP error, a JSON-RPC error or a tool error.
	Failed bool
}

// Initialize opens a session, which only a stateful server needs.
func (c *Client) Initialize(ctx context.Context) error {
	reply, err := c.Request(ctx, "initialize", Claims{
		"protocolVersion": "2025-11-25", "capabilities": Claims{}, "clientInfo": Claims{"name": "authtest", "version": "1"},
	})
	if err != nil {
		return err
	}
	if reply.Failed {
		return fmt.Errorf("initialize: %d %s", reply.Status, reply.Body)
	}
	c.Session = reply.Header.Get("Mcp-Session-Id")
	_, err = c.Post(ctx, `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	return err
}

// Call calls a tool. arguments may be nil.
func (c *Client) Call(ctx context.Context, tool string, arguments Claims) (*Reply, error) {
	params := Claims{"name": tool}
	if arguments != nil {
		params["arguments"] = arguments
	}
	return c.Request(ctx, "tools/call", params)
}

// Request sends any JSON-RPC request. params may be nil.
func (c *Client) Request(ctx context.Context, method string, params Claims) (*Reply, error) {
	message := Claims{"jsonrpc": "2.0", "id": rand.Text(), "method": method}
	if params != nil {
		message["params"] = params
	}
	body, err := json.Marshal(message)
	if err != nil {
		return nil, err
	}
	return c.Post(ctx, string(body))
}

// Post sends body as it is. A batch goes as revision 2025-03-26, the last to have them.
func (c *Client) Post(ctx context.Context, body string) (*Reply, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json, text/event-stream")
	if !strings.HasPrefix(body, "[") {
		req.Header.Set("Mcp-Protocol-Version", "2025-11-25")
	}
	if c.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	if c.Session != "" {
		req.Header.Set("Mcp-Session-Id", c.Session)
	}
	resp, err := (&http.Client{Timeout: time.Minute}).Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		return nil, err
	}
	return newReply(resp, data), nil
}

func newReply(resp *http.Response, data []byte) *Reply {
	if strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		for line := range bytes.Lines(data) {
			if message, ok := bytes.CutPrefix(line, []byte("data:")); ok {
				data = bytes.TrimSpace(message)
			}
		}
	}
	type named []struct{ Name string }
	var message struct {
		Description string `json:"error_description"`
		Error       struct{ Message string }
		Result      struct {
			IsError                                      bool
			Content                                      []struct{ Text string }
			Tools, Prompts, Resources, ResourceTemplates named
		}
	}
	_ = json.Unmarshal(data, &message) // Whatever did decode is shown.
	result := message.Result
	r := &Reply{Status: resp.StatusCode, Header: resp.Header, Body: string(data), Text: cmp.Or(message.Error.Message, message.Description)}
	r.Failed = r.Status >= http.StatusBadRequest || r.Text != "" || result.IsError
	for _, content := range result.Content {
		r.Text += content.Text
	}
	for _, item := range slices.Concat(result.Tools, result.Prompts, result.Resources, result.ResourceTemplates) {
		r.Names = append(r.Names, item.Name)
	}
	return r
}
