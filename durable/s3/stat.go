package s3

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
)

func (s *store) Stat(ctx context.Context, name string) (backend.Object, error) {
	if err := backend.CheckName(name); err != nil {
		return backend.Object{}, err
	}
	return againIfListed(func() (backend.Object, error) { return s.stat(ctx, name) })
}

func (s *store) stat(ctx context.Context, name string) (backend.Object, error) {
	info, err := s.head(ctx, s.prefix+name)
	if err != nil {
		return backend.Object{}, s.failure(ctx, name, err)
	}
	return backend.Object{Name: name, Size: core.Bytes(info.Size), ModTime: info.LastModified, CRC32C: wholeCRC32C(info), Tag: tagOf(info)}, nil
}

func (s *store) head(ctx context.Context, key string) (info minio.ObjectInfo, err error) {
	err = s.unsupported.checksumsShown.try(func(withChecksum bool) (err error) {
		info, err = s.client.StatObject(ctx, s.bucket, key, minio.StatObjectOptions{Checksum: withChecksum})
		return err
	})
	return info, err
}

// wholeCRC32C returns nil unless the store's checksum is of the object's bytes.
// That of a multipart object, whose ETag has a dash, may be of its parts' checksums.
func wholeCRC32C(info minio.ObjectInfo) *uint32 {
	whole := info.ChecksumMode == "FULL_OBJECT" || info.ChecksumMode == "" && !strings.Contains(info.ETag, "-")
	sum, err := base64.StdEncoding.DecodeString(info.ChecksumCRC32C)
	if !whole || err != nil || len(sum) != crc32.Size {
		return nil
	}
	return new(binary.BigEndian.Uint32(sum))
}

// tagOf is never backend.Absent, even if the store gives no ETag.
func tagOf(info minio.ObjectInfo) backend.Tag {
	if info.ETag == "" {
		return backend.Tag(fmt.Sprintf("%d bytes at %d", info.Size, info.LastModified.Unix()))
	}
	return backend.Tag(info.ETag)
}
