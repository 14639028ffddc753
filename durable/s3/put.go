package s3

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net/http"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const crc32cHeader = "X-Amz-Checksum-Crc32c"

// upload is one Put or PutIf.
type upload struct {
	*store
	progress
	name   string
	size   core.Bytes
	source backend.Source
	tag    *backend.Tag // nil: whatever is there is replaced

	crc32c uint32 // of the whole object, once it has been read
	etag   string // that the store gave the object
}

// ownError is an error of the source or of the local buffer, and not of S3. It is returned as it is.
type ownError struct{ error }

func (s *store) Put(ctx context.Context, name string, size core.Bytes, src backend.Source) error {
	return (&upload{store: s, name: name, size: size, source: src}).run(ctx)
}

func (s *store) PutIf(ctx context.Context, name string, size core.Bytes, src backend.Source, tag backend.Tag) error {
	return (&upload{store: s, name: name, size: size, source: src, tag: &tag}).run(ctx)
}

func (u *upload) key() string { return u.prefix + u.name }

func (u *upload) run(ctx context.Context) error {
	if err := backend.CheckPut(u.name, u.size); err != nil {
		return err
	}
	if u.size > maxParts*maxPartSize {
		return fault.New(fault.Limit, "S3 holds no object over %d TiB: split the file", maxParts*maxPartSize/core.TiB)
	}
	send := u.sendWhole
	if u.size > minPartSize {
		send = u.sendInParts
	}
	err := send(ctx)
	if err == nil {
		err = u.confirm(ctx)
	}
	if own, ok := errors.AsType[ownError](err); ok {
		return own.error
	} else if errors.Is(err, errOtherWriter) {
		return fault.New(fault.Conflict, "another writer has changed %s in %s", u.name, u.store)
	} else if err != nil {
		return u.explain(ctx, err)
	}
	u.abort(ctx, u.unfinished.stale()...)
	return nil
}

func (u *upload) sendWhole(ctx context.Context) error {
	content, err := u.source.Open(ctx, u.size)
	if err != nil {
		return ownError{err}
	}
	defer content.Close()
	partBuffer, whole := partBuffer{dir: u.workDir}, crc32.New(crc32.MakeTable(crc32.Castagnoli))
	defer partBuffer.close()
	body, err := partBuffer.fill(content, u.size, whole)
	if err != nil {
		return ownError{err}
	}
	u.crc32c = whole.Sum32()
	return u.commit(ctx, func(ctx context.Context, options minio.PutObjectOptions) error {
		options.StorageClass, options.DisableContentSha256 = u.class(), true // the signature covers Content-MD5
		return u.unsupported.checksums.try(func(withChecksum bool) error {
			options.UserMetadata = nil
			if withChecksum {
				options.UserMetadata = map[string]string{crc32cHeader: body.crc32c} // sent as a plain header
			}
			info, err := u.client.PutObject(ctx, u.bucket, u.key(), body.reader(), int64(u.size), body.md5, "", options)
			u.etag = info.ETag
			return err
		})
	})
}

func (u *upload) class() string {
	if backend.IsData(u.name) {
		return u.storageClass
	}
	return ""
}

// confirm asks the store what it has kept.
func (u *upload) confirm(ctx context.Context) error {
	var info minio.ObjectInfo
	err := u.retry(ctx, func(ctx context.Context) (err error) {
		info, err = u.head(ctx, u.key())
		return err
	})
	if err != nil {
		return err
	}
	// The store checked a single request against its checksums as it arrived.
	checked := u.size <= minPartSize && u.etag != ""
	switch kept := wholeCRC32C(info); {
	case u.tag != nil && u.etag != "" && info.ETag != u.etag && tagOf(info) != *u.tag:
		return nil // the next writer has already replaced it
	case core.Bytes(info.Size) != u.size:
		return fmt.Errorf("it kept %d of %d bytes", info.Size, u.size)
	case !checked && kept != nil && *kept != u.crc32c:
		return fmt.Errorf("it kept bytes with CRC32C %08x, not %08x", *kept, u.crc32c)
	}
	return nil
}

var errOtherWriter = errors.New("the object has another tag")

// commit sends the request that makes the object visible, under the upload's condition.
func (u *upload) commit(ctx context.Context, request func(context.Context, minio.PutObjectOptions) error) error {
	return u.retry(ctx, func(ctx context.Context) error {
		if u.tag == nil {
			return request(ctx, minio.PutObjectOptions{})
		}
		// Some stores ignore conditions and do not say so.
		etag, err := u.checkTag(ctx)
		if err != nil {
			return err
		}
		err = u.unsupported.conditions.try(func(withCondition bool) error {
			var options minio.PutObjectOptions
			if withCondition && *u.tag == backend.Absent {
				options.SetMatchETagExcept("*")
			} else if withCondition && etag != "" {
				options.SetMatchETag(etag)
			}
			return request(ctx, options)
		})
		if answer := reply(err); answer.StatusCode == http.StatusPreconditionFailed || answer.Code == minio.PreconditionFailed ||
			answer.Code == minio.NoSuchKey && *u.tag != backend.Absent {
			return errOtherWriter
		}
		return err
	})
}

// checkTag returns the object's ETag if it is in the state that the upload expects.
func (u *upload) checkTag(ctx context.Context) (string, error) {
	info, err := u.head(ctx, u.key())
	now := tagOf(info)
	if err != nil {
		// If this 404 means anything else, the write will fail too.
		expected := *u.tag == backend.Absent && reply(err).StatusCode == http.StatusNotFound
		if !expected {
			if err := u.unlessAbsent(ctx, u.name, err); err != nil {
				return "", err
			}
		}
		now = backend.Absent
	}
	if now != *u.tag {
		return "", errOtherWriter
	}
	return info.ETag, nil
}
