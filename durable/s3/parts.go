package s3

import (
	"context"
	"errors"
	"hash/crc32"
	"net/http"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// The upper limits are S3's. Some stores allow only fewParts parts, and none
	// says so beforehand.
	minPartSize, maxPartSize = 16 * core.MiB, 5 * core.GiB
	fewParts, maxParts       = 1000, 10_000
	// readAheadLimit is the size up to which a part is read while the one before is sent.
	readAheadLimit = 128 * core.MiB
)

// partSize returns the least whole number of MiB that fits size into fewParts,
// or else the largest part that there can be.
func partSize(size core.Bytes) core.Bytes {
	const step = fewParts * core.MiB
	return min(max(minPartSize, (size+step-1)/step*core.MiB), maxPartSize)
}

// progress is what a multipart upload has stored so far.
type progress struct {
	id          string
	checksummed bool
	parts       []storedPart
}

type storedPart struct {
	sums
	receipt minio.CompletePart
}

// sendInParts goes on from what an earlier Put of the name has stored, and
// leaves its own parts to the next if there is an outage.
func (u *upload) sendInParts(ctx context.Context) error {
	u.progress = u.unfinished.take(u.name)
	err := u.readAndSend(ctx)
	if code := reply(err).Code; code == minio.NoSuchUpload || code == "InvalidPart" {
		// The bucket's lifecycle rules, or another server's sweep, took the parts.
		u.giveUp(ctx)
		err = u.readAndSend(ctx)
	}
	if u.checksummed && isRejected(err) {
		u.giveUp(ctx)
		if err = u.begin(ctx, false); err == nil {
			err = u.readAndSend(ctx)
		}
		if err == nil {
			u.unsupported.partChecksums.note()
		}
	}
	switch {
	case err == nil:
	case len(u.parts) > 0 && ctx.Err() == nil && mayResumeAfter(err):
		u.abort(ctx, u.unfinished.keep(u.name, u.progress)...)
	default:
		u.giveUp(ctx)
	}
	return err
}

func mayResumeAfter(err error) bool {
	if own, ok := errors.AsType[ownError](err); ok {
		return fault.Is(own.error, fault.Unavailable) || fault.Is(own.error, fault.Pending)
	}
	kind, _ := diagnose(err)
	return kind != fault.Full && !errors.Is(err, errOtherWriter) && !isRejected(err)
}

func (u *upload) giveUp(ctx context.Context) {
	u.abort(ctx, keptUpload{name: u.name, progress: u.progress})
	u.progress = progress{}
}

func (u *upload) begin(ctx context.Context, checksummed bool) error {
	options := minio.PutObjectOptions{StorageClass: u.class()}
	u.checksummed = checksummed
	if checksummed {
		options.UserMetadata = map[string]string{"X-Amz-Checksum-Algorithm": "CRC32C", "X-Amz-Checksum-Type": "FULL_OBJECT"}
	}
	return u.retry(ctx, func(ctx context.Context) (err error) {
		u.id, err = u.client.NewMultipartUpload(ctx, u.bucket, u.key(), options)
		return err
	})
}

// readAndSend reads the source once. Parts that are stored already are read too,
// since only a whole reading reaches the source's verdict on its bytes.
func (u *upload) readAndSend(ctx context.Context) error {
	if u.id == "" {
		if err := u.begin(ctx, !u.unsupported.partChecksums.isKnown()); err != nil {
			return err
		}
	}
	each := partSize(u.size)
	count := int((u.size + each - 1) / each)
	free := make(chan *partBuffer, 2)
	for i := range cap(free) {
		if i == 0 || each <= readAheadLimit {
			s := &partBuffer{dir: u.workDir}
			defer s.close()
			free <- s
		}
	}
	type filled struct {
		body
		partBuffer *partBuffer
	}
	ready := make(chan filled, cap(free))
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	var reader errgroup.Group
	reader.Go(func() error {
		defer close(ready)
		content, err := u.source.Open(reading, u.size)
		if err != nil {
			return err
		}
		defer content.Close()
		whole := crc32.New(crc32.MakeTable(crc32.Castagnoli))
		for left := u.size; left > 0; left -= each {
			select {
			case s := <-free:
				part, err := s.fill(content, min(each, left), whole)
				if err != nil {
					return err
				}
				ready <- filled{part, s}
			case <-reading.Done():
				return reading.Err()
			}
		}
		u.crc32c = whole.Sum32()
		return nil
	})
	index := 0
	for part := range ready {
		if err := u.sendPart(ctx, index, part.body); err != nil {
			stopReading()
			_ = reader.Wait() // the store's failure came first
			return err
		}
		index++
		free <- part.partBuffer
	}
	if err := reader.Wait(); err != nil {
		return ownError{err}
	}
	return u.complete(ctx, u.parts[:count])
}

// sendPart does nothing if the store has these very bytes in that place.
func (u *upload) sendPart(ctx context.Context, index int, part body) error {
	if index < len(u.parts) && u.parts[index].sums == part.sums {
		return nil
	}
	u.parts = u.parts[:index]
	options := minio.PutObjectPartOptions{Md5Base64: part.md5, DisableContentSha256: true}
	if u.checksummed {
		options.CustomHeader = http.Header{crc32cHeader: {part.crc32c}}
	}
	return u.retry(ctx, func(ctx context.Context) error {
		got, err := u.client.PutObjectPart(ctx, u.bucket, u.key(), u.id, index+1, part.reader(), int64(part.size), options)
		if err == nil {
			receipt := minio.CompletePart{PartNumber: index + 1, ETag: got.ETag, ChecksumCRC32C: got.ChecksumCRC32C}
			u.parts = append(u.parts, storedPart{part.sums, receipt})
		}
		return err
	})
}

func (u *upload) complete(ctx context.Context, parts []storedPart) error {
	receipts := make([]minio.CompletePart, len(parts))
	for i, part := range parts {
		receipts[i] = part.receipt
	}
	return u.commit(ctx, func(ctx context.Context, options minio.PutObjectOptions) error {
		info, err := u.client.CompleteMultipartUpload(ctx, u.bucket, u.key(), u.id, receipts, options)
		u.etag = info.ETag
		if reply(err).Code == minio.NoSuchUpload && u.isStored(ctx) {
			return nil // an earlier try succeeded, and its answer was lost
		}
		return err
	})
}

func (u *upload) isStored(ctx context.Context) bool {
	info, err := u.head(ctx, u.key())
	kept := wholeCRC32C(info)
	return err == nil && core.Bytes(info.Size) == u.size && kept != nil && *kept == u.crc32c
}
