package s3

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"slices"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/awsauth"
)

// failure gives a kind to an error met in looking for an object.
func (s *store) failure(ctx context.Context, name string, err error) error {
	if err := s.unlessAbsent(ctx, name, err); err != nil {
		return s.explain(ctx, err)
	}
	return fault.New(fault.NotFound, "the durable tier has no object %q", name)
}

// listedError is a refusal of an object that a listing then showed.
type listedError struct{ error }

func (e listedError) Unwrap() error { return e.error }

// againIfListed repeats a request once if the object may have been written
// between that request and the listing that followed it.
func againIfListed[T any](request func() (T, error)) (T, error) {
	result, err := request()
	if _, listed := errors.AsType[listedError](err); listed {
		return request()
	}
	return result, err
}

// unlessAbsent returns nil if err is shown to mean that there is no such object.
// minio-go calls a bare 404 NoSuchKey even if the bucket is gone or the server
// is not S3, and S3 answers 403 for a missing key to one who may list only a
// prefix. So a listing decides, and a credential that is refused cannot get one.
func (s *store) unlessAbsent(ctx context.Context, name string, err error) error {
	answer := reply(err)
	if answer.StatusCode != http.StatusNotFound && answer.StatusCode != http.StatusForbidden {
		return err
	}
	switch listed, listErr := s.listed(ctx, s.prefix+name); {
	case listErr != nil:
		return listErr
	case listed:
		return listedError{err}
	case answer.StatusCode == http.StatusForbidden && answer.Code != minio.AccessDenied:
		return err
	}
	return nil
}

// explain turns an error of the store into an outage, with its next step.
func (s *store) explain(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return fault.Wrap(fault.KindOf(ctx.Err()), ctx.Err(), "gave up waiting for S3 bucket %q at %s", s.bucket, s.endpoint)
	}
	kind, advice := diagnose(err)
	return fault.Wrap(kind, err, "S3 bucket %q at %s %s", s.bucket, s.endpoint, advice)
}

// diagnose returns an error's kind and advice. The advice avoids the words by
// which FTP clients recognise a missing file.
func diagnose(err error) (fault.Kind, string) {
	answer := reply(err)
	switch answer.Code {
	case minio.NoSuchBucket:
		return fault.Unavailable, "is missing: create the bucket, or correct its name"
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken":
		return fault.Unavailable, "refused the key: check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
	case "RequestTimeTooSkewed":
		return fault.Unavailable, "disagrees about the time: set this machine's clock"
	case "AuthorizationHeaderMalformed", "InvalidRegion", "PermanentRedirect":
		return fault.Unavailable, "is in another region: set region= in the URL"
	case "InvalidStorageClass":
		return fault.Unavailable, "does not offer the storage class: change storage-class= in the URL"
	case "InvalidObjectState":
		return fault.Unavailable, "has archived an object that must stay readable: restore it there, and keep the bucket's lifecycle rules to the data/ folder"
	case "QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded":
		return fault.Full, "is full: free some space or raise its quota"
	}
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case answer.StatusCode == http.StatusInsufficientStorage:
		return fault.Full, "is full: free some space or raise its quota"
	case answer.StatusCode == http.StatusForbidden:
		return fault.Unavailable, "refused access: check that the key may list, read, write, delete and restore there"
	case isThrottled(err):
		return fault.Unavailable, "is overloaded, or limits the rate of requests: they are being slowed; if it lasts, check the store's limits"
	case answer.StatusCode != 0:
		return fault.Unavailable, "failed a request: try again later, and check the store's own log"
	case errors.Is(err, awsauth.ErrNone):
		return fault.Unavailable, "needs a key: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or fill in ~/.aws/credentials"
	case errors.Is(err, awsauth.ErrRefused):
		return fault.Unavailable, "needs a key, and the AWS profile or role gave none: check AWS_PROFILE and ~/.aws/config"
	case badCertificate:
		return fault.Unavailable, "has a certificate that is not trusted: check the host name, or name its CA in AWS_CA_BUNDLE"
	case isDial(err):
		return fault.Unavailable, "cannot be reached: check the endpoint, and that the store is running"
	}
	return fault.Unavailable, "gave no proper answer: check the endpoint and the network"
}

// isTransient reports whether to send a request again soon.
func isTransient(err error) bool {
	switch answer := reply(err); answer.StatusCode {
	case 0:
		_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
		return !isDial(err) && !badCertificate && !errors.Is(err, awsauth.ErrNone) && !errors.Is(err, awsauth.ErrRefused) &&
			!errors.Is(err, errOtherWriter)
	case http.StatusRequestTimeout, http.StatusInternalServerError, http.StatusBadGateway, http.StatusGatewayTimeout:
		return true
	default:
		return isThrottled(err) || slices.Contains([]string{
			"InternalError", "RequestTimeout", "IncompleteBody", "BadDigest", "ConditionalRequestConflict", "OperationAborted",
		}, answer.Code)
	}
}

// isThrottled reports whether the store asks for fewer requests.
func isThrottled(err error) bool {
	answer := reply(err)
	return answer.StatusCode == http.StatusTooManyRequests || answer.StatusCode == http.StatusServiceUnavailable ||
		slices.Contains([]string{"SlowDown", "Throttling", "ThrottlingException", "RequestLimitExceeded", "RequestThrottled"}, answer.Code)
}

func isDial(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

// reply returns the store's answer, or a zero one if it gave none.
func reply(err error) minio.ErrorResponse {
	answer, _ := errors.AsType[minio.ErrorResponse](err)
	return answer
}
