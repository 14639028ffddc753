package s3

import (
	"context"
	"errors"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// pageSize is the most entries that S3 gives in one answer.
const pageSize = 1000

func (s *store) List(ctx context.Context, prefix string, fn func(backend.Object) error) error {
	options := minio.ListObjectsOptions{Prefix: s.prefix + prefix, Recursive: true, MaxKeys: pageSize}
	for info := range s.client.ListObjectsIter(ctx, s.bucket, options) {
		if err := errors.Join(info.Err, ctx.Err()); err != nil {
			return s.explain(ctx, err)
		}
		name, ours := strings.CutPrefix(info.Key, s.prefix)
		if !ours || backend.CheckName(name) != nil {
			continue // not made by Put: a console's folder marker, say
		}
		if err := fn(backend.Object{Name: name, Size: core.Bytes(info.Size), ModTime: info.LastModified}); err != nil {
			return err
		}
	}
	// minio-go ends a cancelled listing as if it were complete.
	if err := ctx.Err(); err != nil {
		return s.explain(ctx, err)
	}
	return nil
}

// listed reports whether a listing shows key, which sorts before all that start with it.
func (s *store) listed(ctx context.Context, key string) (bool, error) {
	for info := range s.client.ListObjectsIter(ctx, s.bucket, minio.ListObjectsOptions{Prefix: key, MaxKeys: 1}) {
		return info.Key == key, info.Err
	}
	return false, ctx.Err()
}
