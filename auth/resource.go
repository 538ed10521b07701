package auth

import (
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/yosida95/uritemplate/v3"
)

type resourceRule struct {
	rule    Rule
	scheme  string
	pattern *regexp.Regexp // as both MCP SDKs match a template
	plain   *regexp.Regexp // for what readings returns
}

var (
	expression = regexp.MustCompile(`\{[^}]*\}`)
	// climbs finds the segment "..". What it cancels depends on how a handler reads
	// escapes, backslashes and the query, so it could lead anywhere.
	climbs = regexp.MustCompile(`(?i)([:/\\]|%2f|%5c)(\.|%2e){2}([/\\?#]|%2f|%5c|$)`)
)

func newResourceRule(name string, rule Rule) (r resourceRule, err error) {
	r = resourceRule{rule: rule, scheme: schemeOf(name)}
	plain := regexp.QuoteMeta(readings(name)[0])
	if strings.Contains(name, "{") {
		template, err := uritemplate.New(name)
		if err != nil {
			return r, err
		}
		r.pattern, plain = template.Regexp(), plainPattern(name)
	}
	r.plain, err = regexp.Compile("(?s)^" + plain + "$")
	return r, err
}

// plainPattern matches the plain spellings of a template's URIs. While its own text
// is made plain, a control character stands for each expression.
func plainPattern(template string) string {
	marked := expression.ReplaceAllStringFunc(template, func(e string) string {
		switch {
		case e[1] == '+':
			return "\x01"
		case e[1] == '/' && strings.ContainsAny(e, ",*"):
			return "\x02"
		case e[1] == '/':
			return "\x03"
		case strings.ContainsAny(e[1:2], "?&#"):
			return "\x04"
		}
		return "\x05"
	})
	return strings.NewReplacer("\x01", ".*", "\x02", "(/.*)?", "\x03", "(/[^/]*)?", "\x04", "([?&#].*)?", "\x05", "[^/]*").
		Replace(regexp.QuoteMeta(plainURI(decoded(marked))))
}

// matchResource joins the rules that uri matches. A handler may decode a URI
// before it uses it, so rules for its plain spellings apply too. They can only
// add demands: they do not make it listed.
func matchResource(rules []resourceRule, uri string) (rule Rule, listed bool) {
	plain, scheme, anywhere := readings(uri), schemeOf(uri), climbs.MatchString(uri)
	for _, r := range rules {
		exact := r.pattern != nil && r.pattern.MatchString(uri)
		inReach := anywhere && (r.scheme == scheme || strings.Contains(r.scheme, "{"))
		if exact || inReach || slices.ContainsFunc(plain, r.plain.MatchString) {
			rule = All(rule, r.rule)
		}
		listed = listed || exact
	}
	return rule, listed
}

func schemeOf(uri string) string {
	scheme, _, _ := strings.Cut(uri, ":")
	return strings.ToLower(scheme)
}

// readings returns the plain spellings of uri: without and with its query and
// fragment, and with a backslash as a slash and as itself.
func readings(uri string) (plain []string) {
	short, _, _ := strings.Cut(uri, "#")
	short, _, _ = strings.Cut(short, "?")
	for _, text := range slices.Compact([]string{decoded(short), decoded(uri)}) {
		for _, text := range slices.Compact([]string{strings.ReplaceAll(text, `\`, "/"), text}) {
			plain = append(plain, plainURI(text))
		}
	}
	return plain
}

func decoded(uri string) string {
	if text, err := url.PathUnescape(uri); err == nil {
		return text
	}
	return uri
}

// plainURI gives one spelling to decoded URIs that a handler may well treat alike.
func plainURI(uri string) string {
	uri = strings.ToLower(uri)
	if scheme, rest, ok := strings.Cut(uri, "://"); ok {
		return scheme + ":/" + path.Clean("/"+rest)
	}
	return uri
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
