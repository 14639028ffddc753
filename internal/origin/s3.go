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

	"github.com/gleaner-grid/gleaner/internal/awsauth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/ranges"
)

// signatureLife is for how long a signed URL can begin a read of its one object.
const signatureLife = time.Hour

// buckets has a client for each prefix.
type buckets struct {
	mu      sync.Mutex
	clients map[*url.URL]*minio.Client
}

func (b *buckets) client(prefix *url.URL) (*minio.Client, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if client := b.clients[prefix]; client != nil {
		return client, nil
	}
	endpoint, err := url.Parse(cmp.Or(prefix.Query().Get("endpoint"), "https://s3.amazonaws.com"))
	if err != nil || endpoint.Host == "" {
		return nil, fault.New(fault.Invalid, "the endpoint in --origin is not a URL such as https://s3.example.org")
	}
	client, err := minio.New(endpoint.Host, &minio.Options{Creds: awsauth.New(), Secure: endpoint.Scheme != "http", Region: prefix.Query().Get("region"), MaxRetries: 2})
	if b.clients == nil {
		b.clients = map[*url.URL]*minio.Client{}
	}
	b.clients[prefix] = client
	return client, err
}

func (b *buckets) sign(ctx context.Context, method string, u, prefix *url.URL) (*url.URL, error) {
	client, err := b.client(prefix)
	if err != nil {
		return nil, err
	}
	return client.Presign(ctx, method, u.Host, u.Path[1:], signatureLife, nil)
}

// s3 reads objects as HTTP, by signed URLs.
type s3 struct{ *Client }

func (s s3) stat(ctx context.Context, u, prefix *url.URL) (Info, error) {
	if strings.HasSuffix(u.Path, "/") {
		return Info{}, fault.New(fault.IsDir, "it is a directory")
	}
	signed, err := s.s3.sign(ctx, http.MethodHead, u, prefix)
	if err != nil {
		return Info{}, err
	}
	reply, err := web(s).ask(ctx, http.MethodHead, signed, prefix, "")
	if err != nil {
		return Info{}, err
	}
	defer reply.Body.Close()
	info, _, err := describe(reply)
	info.Ranged = true
	return info, err
}

func (s s3) open(ctx context.Context, u, prefix *url.URL, file Info, r ranges.Range) (io.ReadCloser, error) {
	signed, err := s.s3.sign(ctx, http.MethodGet, u, prefix)
	if err != nil {
		return nil, err
	}
	return web(s).open(ctx, signed, prefix, file, r)
}

func (s s3) list(ctx context.Context, u, prefix *url.URL) (items []Item, err error) {
	client, err := s.s3.client(prefix)
	if err != nil {
		return nil, err
	}
	dir := strings.TrimPrefix(strings.TrimSuffix(u.Path, "/")+"/", "/")
	var length core.Bytes
	for object := range client.ListObjectsIter(ctx, u.Host, minio.ListObjectsOptions{Prefix: dir}) {
		if length += core.Bytes(len(object.Key)); object.Err != nil {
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
