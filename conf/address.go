package conf

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode"
)

const maxHost = 253

func listenAddress(field *string) value {
	return parsed(field, "ADDR", func(text string) (string, error) {
		host, portText, err := net.SplitHostPort(text)
		port, portErr := strconv.ParseUint(portText, 10, 16)
		if err != nil || portErr != nil || host != "" && !isHost(host) {
			return "", fmt.Errorf("%.80q is not HOST:PORT with a port from 0 to 65535, "+
				"such as 127.0.0.1:2811, [::1]:2811, or :2811 for every address", text)
		}
		return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
	})
}

// advertisedAddress keeps host:port, or a host with no brackets.
func advertisedAddress(field *string) value {
	return parsed(field, "HOST", func(text string) (string, error) {
		host, portText, err := net.SplitHostPort(text)
		if err != nil {
			host = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
		} else if port, err := strconv.ParseUint(portText, 10, 16); err != nil || port == 0 {
			return "", fmt.Errorf("%.80q is not HOST, or HOST:PORT with a port from 1 to 65535", text)
		}
		if ip, _ := netip.ParseAddr(host); !isHost(host) || ip.IsUnspecified() {
			return "", fmt.Errorf("%.80q is not a host that others can dial; give this machine's name or address", text)
		}
		if portText == "" {
			return host, nil
		}
		return text, nil
	})
}

func isHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	foreign := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune(".-_", r)
	}
	// Digits and dots alone are a mistyped address, or a port with no host.
	return len(host) <= maxHost && !strings.ContainsFunc(host, foreign) && strings.Trim(host, "0123456789.") != ""
}

// durableURL checks the form only. It never repeats the text, in which someone
// may have put a key.
func durableURL(field *string) value {
	return parsed(field, "URL", func(text string) (string, error) {
		if strings.EqualFold(text, "none") {
			return "none", nil
		}
		u, err := url.Parse(text)
		switch {
		case err != nil:
			return "", errors.New("that is not a URL; write file:///path or s3://bucket/prefix?endpoint=URL, with %25 for any %")
		case u.User != nil:
			return "", errors.New("the URL holds a credential; put it in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead")
		case u.Scheme == "file" && (u.Host != "" || !strings.HasPrefix(u.Path, "/")):
			return "", errors.New("a file URL has three slashes and a full path, as in file:///srv/durable")
		case u.Scheme == "tape" && (u.Host != "" || !strings.HasPrefix(u.Path, "/")):
			return "", errors.New("a tape URL has the full path of a program or of its settings, as in tape:/etc/gleaner/tape.toml")
		case (u.Scheme == "file" || u.Scheme == "tape") && strings.ContainsAny(text, "?#"):
			return "", errors.New("in a " + u.Scheme + " URL, write %3F for ? and %23 for #")
		case u.Scheme == "s3" && u.Host == "":
			return "", errors.New("the URL names no bucket; write s3://bucket/prefix?endpoint=URL")
		case u.Scheme != "file" && u.Scheme != "s3" && u.Scheme != "tape":
			return "", errors.New("write file:///path for a folder, s3://bucket/prefix?endpoint=URL, tape:/path/to/program, or none")
		}
		return u.Scheme + text[len(u.Scheme):], nil
	})
}
