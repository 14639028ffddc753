package durable

import (
	"net/url"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/dir"
	"github.com/gleaner-grid/gleaner/durable/s3"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// OpenBackend returns the back end that a URL names.
func OpenBackend(location string) (backend.Backend, error) {
	u, err := url.Parse(location)
	switch {
	case err != nil:
	case u.Scheme == "s3":
		return s3.Open(u)
	case u.Scheme == "file" && (u.Host == "" || u.Host == "localhost") && u.Path != "":
		if runtime.GOOS == "windows" {
			u.Path = strings.TrimPrefix(u.Path, "/")
		}
		return dir.Open(filepath.FromSlash(u.Path))
	}
	// The text is not repeated, since it may hold a secret.
	return nil, fault.New(fault.Invalid, "--durable takes file:///path, s3://bucket/prefix?endpoint=URL or none")
}
