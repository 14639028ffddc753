package origin

import (
	"net"
	"net/url"
	"path"
	"strings"
	"unicode"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const maxURL = 8192

// defaultPorts maps each known scheme to its default port.
var defaultPorts = map[string]string{"http": "80", "https": "443", "ftp": "21", "gsiftp": "2811", "s3": ""}

// parse checks and parses a URL. Its errors never quote the text, which may hold a password.
func parse(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || len(text) > maxURL || u.Hostname() == "" {
		return nil, fault.New(fault.Invalid, "that is not a URL such as https://data.example.org/set/, of at most %d bytes", maxURL)
	}
	if _, known := defaultPorts[u.Scheme]; !known {
		return nil, fault.New(fault.Invalid, "an origin's URL begins with http, https, ftp, gsiftp or s3")
	}
	u.Host, u.Fragment = strings.ToLower(u.Host), ""
	if u.Path == "" {
		u.Path = "/"
	}
	// Servers differ in how they fold and decode these, so they could lead out of a prefix.
	for _, form := range []string{u.Path, decodedAgain(u.Path)} {
		for segment := range strings.SplitSeq(form, "/") {
			if bare, _, _ := strings.Cut(segment, ";"); bare == ".." || strings.ContainsFunc(segment, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
				return nil, fault.New(fault.Invalid, "a URL's path may not hold .., a backslash or a control character")
			}
		}
	}
	return u, nil
}

func decodedAgain(text string) string {
	return strings.NewReplacer("%2e", ".", "%2E", ".", "%2f", "/", "%2F", "/", "%5c", `\`, "%5C", `\`).Replace(text)
}

func address(u *url.URL) string {
	if u.Port() == "" {
		return net.JoinHostPort(u.Hostname(), defaultPorts[u.Scheme])
	}
	return u.Host
}

// Prefixes are the places that may be fetched from. Each may carry a login.
type Prefixes []*url.URL

// ParsePrefixes reads the operator's list.
func ParsePrefixes(texts []string) (prefixes Prefixes, err error) {
	for _, text := range texts {
		u, err := parse(text)
		if err != nil {
			return nil, err
		}
		for name := range u.Query() {
			if u.Scheme != "s3" || (name != "endpoint" && name != "region") {
				return nil, fault.New(fault.Invalid, "only an s3 prefix takes a query, with endpoint and region")
			}
		}
		if password, _ := u.User.Password(); strings.ContainsFunc(u.User.Username()+password, unicode.IsControl) || (u.Scheme == "s3" && u.User != nil) {
			return nil, fault.New(fault.Invalid, "a login may hold no control character, and that for s3 comes from the usual AWS sources")
		}
		prefixes = append(prefixes, u)
	}
	return prefixes, nil
}

// match returns the longest prefix that covers u, by whole names.
func (all Prefixes) match(u *url.URL) (best *url.URL, err error) {
	for _, p := range all {
		top := strings.TrimSuffix(p.Path, "/")
		covers := p.Scheme == u.Scheme && address(p) == address(u) && (u.Path == top || strings.HasPrefix(u.Path, top+"/"))
		if endpoint := u.Query().Get("endpoint"); u.Scheme == "s3" && endpoint != "" && endpoint != p.Query().Get("endpoint") {
			continue
		}
		if covers && (best == nil || len(p.Path) > len(best.Path)) {
			best = p
		}
	}
	if best == nil {
		return nil, fault.New(fault.Permission, "%s is under no prefix that the server's --origin allows", shown(u))
	}
	return best, nil
}

// shown returns a URL without its login and query, which may be secret.
func shown(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}

// Shown returns a URL as it may be logged.
func Shown(text string) string {
	if u, err := url.Parse(text); err == nil {
		return shown(u)
	}
	return "an origin"
}

// Child returns the URL of an entry of a directory.
func Child(dir string, item Item) string {
	u, err := url.Parse(dir)
	if err != nil {
		return ""
	}
	u.Path, u.RawPath = strings.TrimSuffix(u.Path, "/")+"/"+item.Name, ""
	if item.IsDir {
		u.Path += "/"
	}
	if u.Scheme != "s3" {
		u.RawQuery = ""
	}
	return u.String()
}

// Base returns the last name in a URL's path, and whether the URL is written as a directory's.
func Base(text string) (name string, isDir bool) {
	u, err := url.Parse(text)
	if err != nil {
		return "", false
	}
	return strings.Trim(path.Base("/"+u.Path), "/"), u.Path == "" || strings.HasSuffix(u.Path, "/")
}

// IsLoopback reports whether a URL names the local machine, and so would mean a
// different place on a benefactor.
func IsLoopback(text string) bool {
	u, err := url.Parse(text)
	return err != nil || u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback() || net.ParseIP(u.Hostname()).IsUnspecified()
}
