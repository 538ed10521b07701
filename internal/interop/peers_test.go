package interop

import (
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/procura-go/procura/internal/testkit"
)

// callbackURL is where clients have the browser sent. Nothing is sent to it.
const callbackURL = "http://127.0.0.1:1/callback"

const serverSecret = "a secret: with/odd+characters"

func startOIDCProvider(t *testing.T, options object) string {
	var started struct{ Issuer string }
	startNode(t, "provider.mjs", options).receive(&started)
	return started.Issuer
}

// A browser is a person who signs in as user and agrees to everything.
type browser struct {
	t      *testing.T
	user   string
	client *http.Client
	visits int
}

func newBrowser(t *testing.T, user string) *browser {
	return &browser{t: t, user: user, client: &http.Client{
		Jar: testkit.Must(cookiejar.New(nil)),
		CheckRedirect: func(req *http.Request, _ []*http.Request) error {
			if strings.HasPrefix(req.URL.String(), callbackURL) {
				return http.ErrUseLastResponse
			}
			return nil
		},
	}}
}

var (
	formAction  = regexp.MustCompile(`<form[^>]* action="([^"]*)"`)
	hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)
)

// visit fills in forms until it is sent to callbackURL, and returns that
// address. If it comes to a page without a form, it returns the page.
func (b *browser) visit(address string) string {
	b.visits++
	resp, err := b.client.Get(address)
	for range 8 {
		require.NoError(b.t, err)
		page := string(testkit.Must(io.ReadAll(resp.Body)))
		resp.Body.Close()
		action := formAction.FindStringSubmatch(page)
		if location := resp.Header.Get("Location"); location != "" {
			return location
		} else if action == nil {
			return page
		}
		form := url.Values{"login": {b.user}, "username": {b.user}, "password": {"verysecure"}, "decision": {"approve"}}
		for _, input := range hiddenInput.FindAllStringSubmatch(page, -1) {
			form.Set(input[1], html.UnescapeString(input[2]))
		}
		resp, err = b.client.PostForm(testkit.Must(resp.Request.URL.Parse(html.UnescapeString(action[1]))).String(), form)
	}
	b.t.Fatal("the sign-in does not end")
	return ""
}

// A tsClient is an official TypeScript client with its user's browser.
type tsClient struct {
	*process
	browser *browser
}

type tsReply struct {
	Authorize, Text, Version string
	Failed                   bool
	Tools                    list
	Structured               object
	Tokens                   struct {
		Access  string `json:"access_token"`
		Refresh string `json:"refresh_token"`
	}
}

// tsClients are the client lines, by the revision that each should speak.
var tsClients = []struct {
	name, version string
	line          int
	modern        bool
}{{"2.x modern", "2026-07-28", 2, true}, {"2.x", "2025-11-25", 2, false}, {"1.x", "2025-11-25", 1, false}}

func startTSClient(t *testing.T, user string, options object, env ...string) *tsClient {
	options["redirectUrl"] = callbackURL
	return &tsClient{startNode(t, "client.mjs", options, env...), newBrowser(t, user)}
}

func (c *tsClient) ask(request object) tsReply {
	for c.send(request); ; {
		var reply tsReply
		if c.receive(&reply); reply.Authorize == "" {
			return reply
		}
		callback := c.browser.visit(reply.Authorize)
		require.Contains(c.t, callback, "code=")
		c.send(object{"callback": callback})
	}
}

func (c *tsClient) call(tool string) tsReply { return c.ask(object{"call": tool}) }

// signIn gets tokens straight from a provider.
func (b *browser) signIn(config oauth2.Config, extra ...oauth2.AuthCodeOption) *oauth2.Token {
	config.RedirectURL = callbackURL
	verifier := oauth2.GenerateVerifier()
	callback := b.visit(config.AuthCodeURL("state", append(extra, oauth2.S256ChallengeOption(verifier))...))
	require.Contains(b.t, callback, "code=")
	token, err := config.Exchange(b.t.Context(), testkit.Must(url.Parse(callback)).Query().Get("code"), oauth2.VerifierOption(verifier))
	require.NoError(b.t, err)
	return token
}
