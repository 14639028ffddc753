package origin

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/awsauth"
)

// signatureLife is for how long a signed URL can begin a read of its one object.
const signatureLife = time.Hour

// buckets has a connection for each prefix.
type buckets struct {
	mu   sync.Mutex
	open map[*url.URL]bucket
}

type bucket struct {
	*minio.Client
	transport *http.Transport
	// privateCA is true if only a machine with this one's CA bundle may trust the endpoint.
	privateCA bool
}

// bucket returns the connection for an s3 prefix.
func (c *Client) bucket(prefix *url.URL) (bucket, error) {
	c.s3.mu.Lock()
	defer c.s3.mu.Unlock()
	if b, found := c.s3.open[prefix]; found {
		return b, nil
	}
	endpoint, err := url.Parse(cmp.Or(prefix.Query().Get("endpoint"), awsauth.Endpoint()))
	if err != nil || endpoint.Host == "" {
		return bucket{}, fault.New(fault.Invalid, "the endpoint in --origin or AWS_ENDPOINT_URL is not a URL such as https://s3.example.org")
	}
	settings, err := awsauth.Load()
	if err != nil {
		return bucket{}, err
	}
	transport := c.web.Clone()
	settings.Trust(transport)
	client, err := settings.Client(endpoint, prefix.Query().Get("region"), transport, 2)
	if err != nil {
		return bucket{}, err
	}
	if c.s3.open == nil {
		c.s3.open = map[*url.URL]bucket{}
	}
	c.s3.open[prefix] = bucket{client.Client, transport, settings.Roots != nil && endpoint.Scheme != "http"}
	return c.s3.open[prefix], nil
}

func (b *buckets) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, open := range b.open {
		open.transport.CloseIdleConnections()
	}
}

func (b bucket) sign(ctx context.Context, method string, u *url.URL) (*url.URL, error) {
	return b.Presign(ctx, method, u.Host, u.Path[1:], signatureLife, nil)
}

// lacks reports whether a listing shows that there is no such object. S3 answers
// 403 for a missing key to one who may list only a prefix.
func (b bucket) lacks(ctx context.Context, u *url.URL) bool {
	for first := range b.ListObjectsIter(ctx, u.Host, minio.ListObjectsOptions{Prefix: u.Path[1:], MaxKeys: 1}) {
		return first.Err == nil && first.Key != u.Path[1:]
	}
	return ctx.Err() == nil
}

// s3 reads objects as HTTP, by signed URLs.
type s3 struct{ *Client }

// signed returns a URL for one request, and what to send it with.
func (s s3) signed(ctx context.Context, method string, u, prefix *url.URL) (bucket, web, *url.URL, error) {
	b, err := s.bucket(prefix)
	if err != nil {
		return b, web{}, nil, err
	}
	through := *s.Client
	through.web = b.transport
	signed, err := b.sign(ctx, method, u)
	return b, web{&through}, signed, err
}

func (s s3) stat(ctx context.Context, u, prefix *url.URL) (Info, error) {
	if strings.HasSuffix(u.Path, "/") {
		return Info{}, fault.New(fault.IsDir, "it is a directory")
	}
	b, through, signed, err := s.signed(ctx, http.MethodHead, u, prefix)
	if err != nil {
		return Info{}, err
	}
	reply, err := through.ask(ctx, http.MethodHead, signed, prefix, "")
	if fault.Is(err, fault.Permission) && b.lacks(ctx, u) {
		return Info{}, fault.New(fault.NotFound, "no object has that name")
	} else if err != nil {
		return Info{}, err
	}
	defer reply.Body.Close()
	info, _, err := describe(reply)
	info.Ranged = true
	return info, err
}

func (s s3) open(ctx context.Context, u, prefix *url.URL, file Info, r ranges.Range) (io.ReadCloser, error) {
	b, through, signed, err := s.signed(ctx, http.MethodGet, u, prefix)
	if err != nil {
		return nil, err
	}
	body, err := through.open(ctx, signed, prefix, file, r)
	if fault.Is(err, fault.Permission) && b.lacks(ctx, u) {
		return nil, fault.New(fault.NotFound, "no object has that name")
	}
	return body, err
}

func (s s3) list(ctx context.Context, u, prefix *url.URL) (items []Item, err error) {
	client, err := s.bucket(prefix)
	if err != nil {
		return nil, err
	}
	dir := strings.TrimPrefix(strings.TrimSuffix(u.Path, "/")+"/", "/")
	var length core.Bytes
	for object := range client.ListObjectsIter(ctx, u.Host, minio.ListObjectsOptions{Prefix: dir}) {
		length += core.Bytes(len(object.Key))
		if object.Err != nil {
			return nil, object.Err
		} else if length > maxListing {
			return nil, errLongListing()
		}
		name, isDir := strings.CutSuffix(strings.TrimPrefix(object.Key, dir), "/")
		items = append(items, Item{name, isDir})
	}
	if len(items) == 0 && ctx.Err() == nil {
		return nil, fault.New(fault.NotFound, "no object has that name or prefix")
	}
	return items, ctx.Err()
}
