// Package s3 keeps the durable tier in a bucket of any S3-compatible store. It
// asks for no checksum extensions and trusts no ETag, since stores differ on
// both. It knows nothing of what the objects hold.
package s3

import (
	"context"
	"net/url"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/awsauth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// attempts is how often a request is tried. Longer outages are the caller's to wait out.
const attempts = 3

type store struct {
	location
	client *minio.Core
}

// Open returns the store that u names, without touching the network:
//
//	s3://bucket/prefix?endpoint=URL&region=NAME&storage-class=CLASS
//
// All but the bucket is optional. Credentials come from the AWS variables, then
// the shared credentials file, then the machine's IAM role.
//
// Any bucket is an archive, since its lifecycle rules may take objects offline.
func Open(u *url.URL) (backend.Archive, error) { return open(u, stallLimit) }

func open(u *url.URL, patience time.Duration) (backend.Archive, error) {
	where, err := parse(u)
	if err != nil {
		return nil, err
	}
	secure := where.endpoint.Scheme == "https"
	transport, err := newTransport(secure, patience)
	if err != nil {
		return nil, fault.Wrap(fault.Internal, err, "cannot set up connections to %s", where.endpoint)
	}
	client, err := minio.NewCore(where.endpoint.Host, &minio.Options{
		Creds: awsauth.New(), Secure: secure, Transport: transport, Region: where.region, MaxRetries: attempts,
	})
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "%s cannot be an S3 endpoint", where.endpoint)
	}
	return &store{location: where, client: client}, nil
}

func (s *store) Stat(ctx context.Context, name string) (backend.Object, error) {
	if err := backend.CheckName(name); err != nil {
		return backend.Object{}, err
	}
	info, err := s.client.StatObject(ctx, s.bucket, s.prefix+name, minio.StatObjectOptions{})
	if err != nil {
		return backend.Object{}, s.failure(ctx, name, err)
	}
	return backend.Object{Name: name, Size: core.Bytes(info.Size), ModTime: info.LastModified}, nil
}

func (s *store) Delete(ctx context.Context, name string) error {
	if err := backend.CheckName(name); err != nil {
		return err
	}
	err := s.client.RemoveObject(ctx, s.bucket, s.prefix+name, minio.RemoveObjectOptions{})
	if err == nil {
		return nil
	}
	if err = s.failure(ctx, name, err); fault.Is(err, fault.NotFound) {
		return nil
	}
	return err
}
