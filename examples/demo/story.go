package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/procura-go/procura/auth/authtest"
)

// A story prints what happens, and stops at the first thing that is not as told.
type story struct {
	out   io.Writer
	steps int
	err   error
}

func tell(ctx context.Context, out io.Writer, w *world) error {
	s := &story{out: out}
	asAlice := &authtest.Client{URL: w.url, Token: w.provider.AccessToken(alice, w.url, "mail:read")}
	asBob := &authtest.Client{URL: w.url, Token: w.provider.AccessToken(bob, w.url)}

	s.step("Without a token, a client is refused and told where to get one")
	s.show("nobody calls whoami", "401")((&authtest.Client{URL: w.url}).Call(ctx, "whoami", nil))

	s.step("Two users see different tools")
	s.show("alice (admin) lists tools", "purge, read_mail, whoami")(asAlice.Request(ctx, "tools/list", nil))
	s.show("bob lists tools", "read_mail, whoami")(asBob.Request(ctx, "tools/list", nil))
	s.show("bob calls purge", "FORBIDDEN_POLICY")(asBob.Call(ctx, "purge", nil))

	s.step("Lacking only a scope, a client is asked to step up")
	s.show("bob calls read_mail", "403")(asBob.Call(ctx, "read_mail", nil))

	s.step("A tool calls the mail API as the user, with a token exchanged for that API")
	before := w.provider.Calls(authtest.Token)
	s.show("alice calls read_mail", `{"scope":"Mail.Read","user":"alice"}`)(asAlice.Call(ctx, "read_mail", nil))
	s.line("exchanges at the provider", fmt.Sprint(w.provider.Calls(authtest.Token)-before), "1")

	s.step("The second call is a cache hit")
	s.show("alice calls read_mail", `{"scope":"Mail.Read","user":"alice"}`)(asAlice.Call(ctx, "read_mail", nil))
	s.line("exchanges at the provider", fmt.Sprint(w.provider.Calls(authtest.Token)-before), "1")
	return s.err
}

func (s *story) step(title string) {
	if s.steps++; s.err == nil {
		fmt.Fprintf(s.out, "\n%d. %s\n", s.steps, title)
	}
}

// show returns a function that prints a client's reply.
func (s *story) show(action, want string) func(*authtest.Reply, error) {
	return func(reply *authtest.Reply, err error) {
		switch {
		case err != nil:
			s.line(action, err.Error(), want)
		case reply.Status != http.StatusOK:
			challenge := strings.ReplaceAll(reply.Header.Get("WWW-Authenticate"), ", ", ",\n")
			s.line(action, fmt.Sprint(reply.Status, " ", http.StatusText(reply.Status), "\n", challenge), want)
		default:
			s.line(action, reply.Text+strings.Join(reply.Names, ", "), want)
		}
	}
}

func (s *story) line(action, got, want string) {
	if s.err != nil {
		return
	}
	fmt.Fprintf(s.out, "   %-26s -> %s\n", action, strings.ReplaceAll(strings.TrimSpace(got), "\n", "\n       "))
	if !strings.HasPrefix(got, want) {
		s.err = fmt.Errorf("%s: expected %q", action, want)
	}
}
