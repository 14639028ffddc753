// Package s3 keeps the durable tier in a bucket of any S3-compatible store. It
// uses checksums and conditional writes, and does without where a store rejects
// them. It knows how objects are named, and nothing of what they hold.
package s3

import (
	"context"
	"net/url"
	"os"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/awsauth"
)

type store struct {
	location
	client      *minio.Core
	workDir     string
	unsupported unsupported
	unfinished  unfinished
}

var _ backend.Conditional = (*store)(nil)

// Open returns the store that u names, without touching the network:
//
//	s3://bucket/prefix?endpoint=URL&region=NAME&storage-class=CLASS
//
// All but the bucket is optional. Credentials come from where AWS's tools find them.
//
// Any bucket is an archive, since its lifecycle rules may take objects offline.
func Open(u *url.URL) (backend.Archive, error) { return OpenIn(u, os.TempDir()) }

// OpenIn is Open with a folder for the parts that are on their way to the store.
func OpenIn(u *url.URL, workDir string) (backend.Archive, error) { return open(u, workDir, stallLimit) }

func open(u *url.URL, workDir string, timeout time.Duration) (backend.Archive, error) {
	where, err := parse(u)
	if err != nil {
		return nil, err
	}
	settings, err := awsauth.Load()
	if err != nil {
		return nil, err
	}
	transport, err := newTransport(where.endpoint.Scheme == "https", settings, timeout)
	if err != nil {
		return nil, fault.Wrap(fault.Internal, err, "cannot set up connections to %s", where.endpoint)
	}
	client, err := settings.Client(where.endpoint, where.region, transport, attempts)
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "%s cannot be an S3 endpoint", where.endpoint)
	}
	return &store{location: where, client: client, workDir: workDir}, nil
}

func (s *store) Delete(ctx context.Context, name string) error {
	if err := backend.CheckName(name); err != nil {
		return err
	}
	s.abort(ctx, keptUpload{name: name, progress: s.unfinished.take(name)})
	err := s.client.RemoveObject(ctx, s.bucket, s.prefix+name, minio.RemoveObjectOptions{})
	if err == nil {
		return nil
	}
	if err = s.failure(ctx, name, err); fault.Is(err, fault.NotFound) {
		return nil
	}
	return err
}
