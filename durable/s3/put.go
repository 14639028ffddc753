package s3

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

const (
	// Parts are streamed, so their size costs no memory. The upper limits are S3's.
	minPartSize = 16 * core.MiB
	maxPartSize = 5 * core.GiB
	maxParts    = 10_000

	retryPause = 250 * time.Millisecond // times the failures in a row
	abortLimit = 5 * time.Second
)

// partSize returns the least whole number of MiB that fits size into maxParts.
func partSize(size core.Bytes) core.Bytes {
	const step = maxParts * core.MiB
	return max(minPartSize, (size+step-1)/step*core.MiB)
}

// upload is one Put, across its attempts.
type upload struct {
	*store
	key    string
	size   core.Bytes
	source backend.Source

	// What a multipart upload has stored so far. A new attempt goes on from there.
	id    string
	parts []minio.CompletePart
	sent  core.Bytes
	sum   uint32 // CRC-32 of the bytes sent
}

func (s *store) Put(ctx context.Context, name string, size core.Bytes, src backend.Source) error {
	if err := backend.CheckPut(name, size); err != nil {
		return err
	}
	if partSize(size) > maxPartSize {
		return fault.New(fault.Limit, "S3 holds no object over %d TiB: split the file", maxParts*maxPartSize/core.TiB)
	}
	u := &upload{store: s, key: s.prefix + name, size: size, source: src}
	if err := u.run(ctx); err != nil {
		u.abort(ctx)
		return err
	}
	info, err := s.client.StatObject(ctx, s.bucket, u.key, minio.StatObjectOptions{})
	if err == nil && core.Bytes(info.Size) != size {
		err = fmt.Errorf("it kept %d of %d bytes", info.Size, size)
	}
	if err != nil {
		return s.explain(ctx, err)
	}
	return nil
}

func (u *upload) run(ctx context.Context) error {
	for failures := 1; ; failures++ {
		before := u.sent
		again, err := u.attempt(ctx)
		if u.sent > before {
			failures = 1
		}
		if !again || failures == attempts {
			return err
		}
		select {
		case <-time.After(time.Duration(failures) * retryPause):
		case <-ctx.Done():
			return u.explain(ctx, err)
		}
	}
}

// attempt reads the source once, and says whether a failure is worth another try.
func (u *upload) attempt(parent context.Context) (again bool, err error) {
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	content, err := u.source.Open(ctx, u.size)
	if err != nil {
		return false, err
	}
	defer content.Close()
	if err := u.skipSent(content); err != nil {
		return false, err
	}
	body := &feed{content: content, stop: cancel, sum: u.sum}
	if u.size <= minPartSize {
		err = body.lend(u.size, func(r io.Reader) error {
			_, err := u.client.PutObject(ctx, u.bucket, u.key, r, int64(u.size), "", "", u.options())
			return err
		})
	} else {
		err = u.sendParts(ctx, body)
	}
	switch {
	case err == nil:
		return false, nil
	case body.failure != nil:
		return false, body.failure
	}
	return isPassing(err), u.explain(parent, err)
}

// skipSent reads past what earlier attempts stored, and makes sure that the
// source gave them the same bytes: only this reading will reach its verdict.
func (u *upload) skipSent(content *backend.Content) error {
	sum := crc32.NewIEEE()
	_, err := io.Copy(sum, io.LimitReader(content, int64(u.sent)))
	if err == nil && sum.Sum32() != u.sum {
		err = fault.New(fault.Corrupt, "the content changed while it was being stored")
	}
	return err
}

func (u *upload) sendParts(ctx context.Context, body *feed) (err error) {
	if u.id == "" {
		if u.id, err = u.client.NewMultipartUpload(ctx, u.bucket, u.key, u.options()); err != nil {
			return err
		}
	}
	for u.sent < u.size {
		next, length := minio.CompletePart{PartNumber: len(u.parts) + 1}, min(partSize(u.size), u.size-u.sent)
		err := body.lend(length, func(r io.Reader) error {
			part, err := u.client.PutObjectPart(ctx, u.bucket, u.key, u.id, next.PartNumber, r, int64(length), minio.PutObjectPartOptions{})
			next.ETag = part.ETag
			return err
		})
		if err != nil {
			return err
		}
		u.parts, u.sent, u.sum = append(u.parts, next), u.sent+length, body.sum
	}
	_, err = u.client.CompleteMultipartUpload(ctx, u.bucket, u.key, u.id, u.parts, minio.PutObjectOptions{})
	return err
}

func (u *upload) options() minio.PutObjectOptions {
	if !backend.IsData(strings.TrimPrefix(u.key, u.prefix)) {
		return minio.PutObjectOptions{}
	}
	return minio.PutObjectOptions{StorageClass: u.storageClass}
}

// abort gives back the parts' space, even if ctx is done. Sweep takes what it misses.
func (u *upload) abort(ctx context.Context) {
	if u.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortLimit)
	defer cancel()
	_ = u.client.AbortMultipartUpload(ctx, u.bucket, u.key, u.id)
}
