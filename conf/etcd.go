package conf

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Etcd holds the settings for keeping the metadata in etcd.
type Etcd struct {
	// Endpoints is empty where the metadata is in the server's folder.
	Endpoints          []string
	Prefix             string
	CA, Cert, Key      string
	User, PasswordFile string
	Quota              core.Bytes
}

func (e *Etcd) table() table {
	return table{
		{"etcd", "", endpoints(&e.Endpoints), "keep the metadata in this etcd cluster, so that several servers can share it: URLs, with commas between"},
		{"etcd-prefix", "/gleaner/", keyPrefix(&e.Prefix), "what this store's keys in etcd begin with"},
		{"etcd-ca", "", optional(filePath(&e.CA)), "certificate of the authority that vouches for etcd (default: the system's)"},
		{"etcd-cert", "", optional(filePath(&e.Cert)), "certificate to show to etcd"},
		{"etcd-key", "", optional(filePath(&e.Key)), "its key"},
		{"etcd-user", "", label(&e.User), "user with which to log in to etcd"},
		{"etcd-password-file", "", optional(filePath(&e.PasswordFile)), "file with that user's password"},
		{"etcd-quota", "2GiB", size(&e.Quota, 64*core.KiB, maxSize), "etcd's --quota-backend-bytes; the metadata may take half"},
	}
}

func (e *Etcd) check(from sources) error {
	secure := len(e.Endpoints) > 0 && strings.HasPrefix(e.Endpoints[0], "https:")
	switch {
	case (e.Cert == "") != (e.Key == ""):
		return fault.New(fault.Invalid, "--etcd-cert and --etcd-key go together")
	case (e.User == "") != (e.PasswordFile == ""):
		return fault.New(fault.Invalid, "--etcd-user and --etcd-password-file go together")
	case len(e.Endpoints) > 0 && !secure && e.CA+e.Cert != "":
		return fault.New(fault.Invalid, "%s: --etcd-ca and --etcd-cert are for https URLs", from["etcd"])
	}
	return nil
}

// endpoints never repeats the text, which might hold a password.
func endpoints(field *[]string) value {
	return parsed(field, listKind, func(text string) (all []string, _ error) {
		for i, given := range strings.Fields(strings.ReplaceAll(text, ",", " ")) {
			if !strings.Contains(given, "://") {
				given = "http://" + given
			}
			u, err := url.Parse(given)
			switch {
			case err == nil && u.User != nil:
				return nil, errors.New("give the login by --etcd-user and --etcd-password-file, not in a URL")
			case err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || strings.Trim(u.Path, "/")+u.RawQuery != "":
				return nil, fmt.Errorf("URL %d is not like https://etcd1.example.org:2379", i+1)
			case i > 0 && !strings.HasPrefix(all[0], u.Scheme+":"):
				return nil, errors.New("the URLs must be all http or all https")
			}
			all = append(all, u.Scheme+"://"+net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "2379")))
		}
		return all, nil
	})
}

func keyPrefix(field *string) value {
	return value{"PREFIX", func(text string) error {
		text = strings.TrimSuffix(text, "/") + "/"
		for _, own := range []string{"/data/", "/more/", "/redo/"} {
			if strings.Contains(text, own) {
				return fmt.Errorf("it may not contain %s, which could be inside another store's keys", own)
			}
		}
		return label(field).set(text)
	}}
}
