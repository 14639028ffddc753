package s3

import (
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
)

// unsupported holds the features that this store has been found to reject.
type unsupported struct {
	checksums      rejection // on a single request
	partChecksums  rejection // on a multipart upload, for the whole object
	checksumsShown rejection // in the answer to a HEAD
	conditions     rejection
}

// askAgainAfter keeps a transient fault from switching a feature off for good.
const askAgainAfter = time.Hour

// rejection records when a request last failed with a feature and succeeded without.
type rejection struct{ noted atomic.Pointer[time.Time] }

func (l *rejection) note() { l.noted.Store(new(time.Now())) }

func (l *rejection) isKnown() bool {
	noted := l.noted.Load()
	return noted != nil && time.Since(*noted) < askAgainAfter
}

// try sends a request with the feature, and again without it if it is rejected.
func (l *rejection) try(request func(with bool) error) error {
	if l.isKnown() {
		return request(false)
	}
	err := request(true)
	if !isRejected(err) {
		return err
	}
	if err = request(false); err == nil {
		l.note()
	}
	return err
}

// isRejected reports whether the store may have failed to understand a header.
// Stores differ in how they say so; the codes left out have other known causes.
func isRejected(err error) bool {
	answer := reply(err)
	if answer.StatusCode == http.StatusNotImplemented || answer.Code == minio.NotImplemented {
		return true
	}
	return answer.StatusCode == http.StatusBadRequest && !isTransient(err) && !slices.Contains([]string{
		"BadDigest", "XAmzContentChecksumMismatch", "InvalidPart", "InvalidStorageClass", "EntityTooLarge",
		"ExpiredToken", "InvalidToken", "AuthorizationHeaderMalformed", "XMinioAdminBucketQuotaExceeded",
	}, answer.Code)
}
