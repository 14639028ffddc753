// Package origin reads files whose primary copy is elsewhere: over HTTP, FTP,
// GridFTP and S3, and only under the prefixes that it is given. It knows nothing
// of caches.
package origin

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

const (
	dialLimit = 10 * time.Second
	// stallLimit is how long an origin may send nothing.
	stallLimit = 30 * time.Second
	// Sessions are kept, up to idleSessions for each server, for idleLife.
	idleSessions, idleLife = 16, 30 * time.Second
	// maxListing bounds the text of one directory.
	maxListing = 256 * core.MiB
)

// Unknown is the size of a file whose server does not say, and the end of a range that runs to its end.
const Unknown = core.MaxFileSize + 1

// Info describes a file as it is now. Its Tag is empty if the server shows no sign of changes.
type Info struct {
	core.Origin
	Size    core.Bytes
	ModTime time.Time
}

// Item is an entry of a directory.
type Item struct {
	Name  string
	IsDir bool
}

// protocol is how one URL scheme is read. prefix is the allowed prefix that covers u.
type protocol interface {
	// stat fails with fault.IsDir or fault.NotFound for a directory.
	stat(ctx context.Context, u, prefix *url.URL) (Info, error)
	open(ctx context.Context, u, prefix *url.URL, file Info, r ranges.Range) (io.ReadCloser, error)
	list(ctx context.Context, u, prefix *url.URL) ([]Item, error)
}

// Client is safe for concurrent use.
type Client struct {
	allowed Prefixes
	web     *http.Transport
	ftp     *ftpPool
	s3      *buckets
}

// New returns a client with no connections yet. grid may be nil.
func New(allowed Prefixes, grid Grid) *Client {
	return &Client{allowed: allowed, ftp: &ftpPool{grid: grid}, s3: &buckets{}, web: &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: dialLimit}).DialContext, TLSHandshakeTimeout: dialLimit,
		ResponseHeaderTimeout: stallLimit, DisableCompression: true, MaxIdleConnsPerHost: idleSessions, IdleConnTimeout: idleLife,
	}}
}

// Allowing returns a client that shares this one's connections, under other prefixes.
func (c *Client) Allowing(allowed Prefixes) *Client { return &Client{allowed, c.web, c.ftp, c.s3} }

// Close drops the connections that are not in use.
func (c *Client) Close() {
	c.web.CloseIdleConnections()
	c.ftp.close()
	c.s3.close()
}

func (c *Client) route(text string) (p protocol, u, prefix *url.URL, err error) {
	if u, err = parse(text); err != nil {
		return nil, nil, nil, err
	}
	if u.User != nil {
		return nil, nil, nil, fault.New(fault.Invalid, "a login belongs in the server's --origin, not in this URL, which is stored")
	}
	switch prefix, err = c.allowed.match(u); u.Scheme {
	case "ftp", "gsiftp":
		p = c.ftp
	case "s3":
		p = s3{c}
	default:
		p = web{c}
	}
	return p, u, prefix, err
}

// Stat describes a file.
func (c *Client) Stat(ctx context.Context, text string) (Info, error) {
	p, u, prefix, err := c.route(text)
	if err != nil {
		return Info{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, stallLimit)
	defer cancel()
	info, err := p.stat(ctx, u, prefix)
	info.URL = text
	if u.Scheme == "s3" {
		info.URL = (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path, RawQuery: prefix.RawQuery}).String()
	}
	return info, explain(u, err)
}

// Differs reports whether the file has changed since was described it.
func (now Info) Differs(was Info) bool {
	return now.Tag != was.Tag || (now.Size != was.Size && now.Size != Unknown && was.Size != Unknown)
}

// ErrChanged is what a read returns if the file is not the one described.
func ErrChanged() error { return fault.New(fault.Conflict, "the file has changed at its origin") }

// Open reads a range of a file. The reader fails if the origin stalls, or ends before a known end.
func (c *Client) Open(ctx context.Context, file Info, r ranges.Range) (io.ReadCloser, error) {
	p, u, prefix, err := c.route(file.URL)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	b := &body{ctx: ctx, cancel: cancel, source: u, left: r.Length(), open: r.End == Unknown}
	b.timer = time.AfterFunc(stallLimit, func() { cancel(errors.New("it sent nothing for " + stallLimit.String())) })
	if b.ReadCloser, err = p.open(ctx, u, prefix, file, r); err != nil {
		b.timer.Stop()
		defer cancel(nil)
		return nil, b.explain(err)
	}
	b.timer.Stop()
	return b, nil
}

// List returns the entries of a directory.
func (c *Client) List(ctx context.Context, text string) ([]Item, error) {
	p, u, prefix, err := c.route(text)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 10*stallLimit)
	defer cancel()
	all, err := p.list(ctx, u, prefix)
	var items []Item
	seen := map[string]bool{"": true, ".": true, "..": true}
	for _, item := range all {
		if !seen[item.Name] && !strings.Contains(item.Name, "/") {
			items, seen[item.Name] = append(items, item), true
		}
	}
	return items, explain(u, err)
}

// Delegation lets another process read one file, and holds no credential.
type Delegation struct {
	URL     string
	Allowed []string
}

// Delegate returns false for a file that cannot be read without a credential or a CA bundle.
func (c *Client) Delegate(ctx context.Context, text string) (Delegation, bool) {
	_, u, prefix, err := c.route(text)
	switch {
	case err != nil || prefix.User != nil || u.Scheme == "gsiftp":
		return Delegation{}, false
	case u.Scheme == "s3":
		b, _, signed, err := s3{c}.signed(ctx, http.MethodGet, u, prefix)
		if err != nil || b.privateCA || signed.Query().Has("X-Amz-Security-Token") {
			return Delegation{}, false
		}
		return Delegation{signed.String(), []string{shown(signed)}}, true
	}
	d := Delegation{URL: text}
	for _, p := range c.allowed {
		if p == prefix || (p.User == nil && strings.HasPrefix(p.Scheme, "http")) {
			d.Allowed = append(d.Allowed, shown(p))
		}
	}
	return d, true
}

// explain puts the file's URL in an error, and makes an error of unknown kind fault.Unavailable.
func explain(u *url.URL, err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err // its text has the query
	}
	switch {
	case err == nil || errors.Is(err, context.Canceled):
		return err
	case fault.Message(err) != "":
		return fault.New(fault.KindOf(err), "%s: %v", shown(u), err)
	}
	return fault.New(fault.Unavailable, "%s cannot be read: %v", shown(u), err)
}

// body is the content of a range. Its stall timer runs only during Read, so a
// slow caller is not taken for a stalled origin.
type body struct {
	io.ReadCloser
	ctx    context.Context
	cancel context.CancelCauseFunc
	timer  *time.Timer
	source *url.URL
	left   core.Bytes
	open   bool
}

func (b *body) explain(err error) error {
	if cause := context.Cause(b.ctx); cause != nil {
		err = cause
	}
	return explain(b.source, err)
}

func (b *body) Read(p []byte) (int, error) {
	if b.left == 0 {
		return 0, io.EOF
	}
	b.timer.Reset(stallLimit)
	n, err := b.ReadCloser.Read(p[:min(core.Bytes(len(p)), b.left)])
	b.timer.Stop()
	b.left -= core.Bytes(n)
	switch {
	case err == nil || b.left == 0:
		return n, nil
	case err == io.EOF && b.open: //nolint:errorlint // as io.Reader has it
		return n, err
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("it ended early")
	}
	return n, b.explain(err)
}

func (b *body) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}
