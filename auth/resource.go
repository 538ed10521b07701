package auth

import (
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/yosida95/uritemplate/v3"
)

type resourceRule struct {
	rule    Rule
	pattern *regexp.Regexp // as both MCP SDKs match a template
	plain   *regexp.Regexp // the same for what plainURI returns
}

func newResourceRule(name string, rule Rule) (resourceRule, error) {
	r := resourceRule{rule: rule}
	if !strings.Contains(name, "{") {
		r.plain = regexp.MustCompile("^" + regexp.QuoteMeta(plainURI(name)) + "$")
		return r, nil
	}
	template, err := uritemplate.New(name)
	if err != nil {
		return r, err
	}
	r.pattern = template.Regexp()
	r.plain = regexp.MustCompile("(?i)" + r.pattern.String())
	return r, nil
}

// matchResource joins the rules that uri matches. A handler may decode a URI
// before it uses it, so rules for its plain spelling apply too. They can only
// add demands: they do not make it listed.
func matchResource(rules []resourceRule, uri string) (rule Rule, listed bool) {
	plain := plainURI(uri)
	for _, r := range rules {
		exact := r.pattern != nil && r.pattern.MatchString(uri)
		if exact || r.plain.MatchString(plain) {
			rule = All(rule, r.rule)
		}
		listed = listed || exact
	}
	return rule, listed
}

// plainURI gives one spelling to URIs that a handler may well treat alike.
func plainURI(uri string) string {
	uri, _, _ = strings.Cut(uri, "#")
	uri, _, _ = strings.Cut(uri, "?")
	if decoded, err := url.PathUnescape(uri); err == nil {
		uri = decoded
	}
	uri = strings.ToLower(strings.ReplaceAll(uri, `\`, "/"))
	if scheme, rest, ok := strings.Cut(uri, "://"); ok {
		uri = scheme + ":/" + path.Clean("/"+rest)
	}
	// Escape what a template's variable would not match as it stands.
	scheme, rest, _ := strings.Cut(uri, ":")
	return scheme + ":" + strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(rest))
}

// servedBy reports whether offered is i, or is a template that i is an instance of.
func (i Item) servedBy(offered Item) bool {
	if i == offered {
		return true
	}
	if i.Kind != Resource || offered.Kind != Resource {
		return false
	}
	template, err := uritemplate.New(offered.Name)
	return err == nil && template.Regexp().MatchString(i.Name)
}
