package origin

import (
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func newClient(t *testing.T, prefixes ...string) *Client {
	t.Helper()
	allowed, err := ParsePrefixes(prefixes)
	if err != nil {
		t.Fatal(err)
	}
	c := New(allowed, nil)
	t.Cleanup(c.Close)
	return c
}

func TestOnlyURLsUnderAPrefixAreAllowed(t *testing.T) {
	c := newClient(t, "https://data.example/set/", "ftp://ftp.example/pub", "s3://bucket/in?endpoint=https://s3.example")
	for text, want := range map[string]fault.Kind{
		"https://data.example/set/a":                      "",
		"https://DATA.example:443/set":                    "",
		"ftp://ftp.example:21/pub/a/b":                    "",
		"s3://bucket/in/a":                                "",
		"https://data.example/settings":                   fault.Permission,
		"http://data.example/set/a":                       fault.Permission,
		"https://data.example:8443/set/a":                 fault.Permission,
		"https://data.example.org/set/a":                  fault.Permission,
		"s3://bucket/in/a?endpoint=https://other.example": fault.Permission,
		"https://data.example/set/../a":                   fault.Invalid,
		"https://data.example/set/%252e%252e/a":           fault.Invalid,
		"ftp://ftp.example/pub/a%0d%0ab":                  fault.Invalid,
		"https://ada:secret@data.example/set/a":           fault.Invalid,
		"file://data.example/set/a":                       fault.Invalid,
	} {
		_, _, _, err := c.route(text) // which makes no connection
		if fault.KindOf(err) != want || err != nil && strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want kind %q", text, err, want)
		}
	}
}

func TestTheLongestPrefixGivesTheLogin(t *testing.T) {
	c := newClient(t, "https://data.example/", "https://ada:secret@data.example/private/")
	for text, want := range map[string]string{"https://data.example/private/a": "ada", "https://data.example/public/a": ""} {
		if _, _, prefix, err := c.route(text); err != nil || prefix.User.Username() != want {
			t.Errorf("%s: got prefix %v and %v, want user %q", text, prefix, err, want)
		}
	}
}

func TestADelegationHoldsNoLogin(t *testing.T) {
	c := newClient(t, "https://data.example/", "https://ada:secret@data.example/private/")
	if d, ok := c.Delegate(t.Context(), "https://data.example/private/a"); ok {
		t.Errorf("a file that needs a login was delegated: %v", d)
	}
	d, ok := c.Delegate(t.Context(), "https://data.example/a")
	if got := strings.Join(d.Allowed, " "); !ok || got != "https://data.example/" {
		t.Errorf("a public file was delegated (%t) with the prefixes %q", ok, got)
	}
}

func TestAChildKeepsItsNameAsText(t *testing.T) {
	for want, item := range map[string]Item{"https://data.example/set/a%3Fb%20c": {Name: "a?b c"}, "https://data.example/set/sub/": {Name: "sub", IsDir: true}} {
		child := Child("https://data.example/set/?sort=name", item)
		if name, isDir := Base(child); child != want || (Item{name, isDir}) != item {
			t.Errorf("the child %v is %s, whose base is %q", item, child, name)
		}
	}
}
