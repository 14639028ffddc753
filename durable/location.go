package durable

import (
	"net/url"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/dir"
	"github.com/gleaner-grid/gleaner/durable/s3"
	"github.com/gleaner-grid/gleaner/durable/tape"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// OpenBackend returns the back end that a URL names. workDir is a folder that
// is this process's alone, in which tape and S3 back ends stage objects.
func OpenBackend(location, workDir string) (backend.Backend, error) {
	u, err := url.Parse(location)
	switch {
	case err != nil:
	case u.Scheme == "s3":
		return s3.OpenIn(u, workDir)
	case u.Scheme == "file" && (u.Host == "" || u.Host == "localhost") && u.Path != "":
		return dir.Open(localPath(u))
	case u.Scheme == "tape" && u.Host == "" && u.Path != "":
		return tape.Open(localPath(u), workDir)
	}
	// The text is not repeated, since it may hold a secret.
	return nil, fault.New(fault.Invalid, "--durable takes file:///path, s3://bucket/prefix?endpoint=URL, tape:/path or none")
}

func localPath(u *url.URL) string {
	if runtime.GOOS == "windows" {
		return filepath.FromSlash(strings.TrimPrefix(u.Path, "/"))
	}
	return u.Path
}
