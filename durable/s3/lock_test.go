package s3

import (
	"net/http"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestABucketWithObjectLock(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	proxy := bed.Proxy(bed.S3With(testbed.S3Options{Versions: true}).Addr)
	s := openURL(t, strings.Replace(testbed.S3URL(proxy.Addr), testbed.S3Bucket, "locked", 1), stallLimit)
	bed.Must(s.client.MakeBucket(t.Context(), s.bucket, minio.MakeBucketOptions{ObjectLocking: true}))
	bed.Must(s.client.SetObjectLockConfig(t.Context(), s.bucket, new(minio.Compliance), new(uint(1)), new(minio.Days)))
	// versitygw does not insist on a checksum, as Amazon does.
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPut && (r.Header.Get("Content-Md5") == "" || r.Header.Get(crc32cHeader) == "") {
			t.Errorf("%s came with no checksum", r.URL)
		}
		pass.ServeHTTP(w, r)
	})
	sizes := []core.Bytes{0, 100, minPartSize + 1}
	for _, size := range sizes {
		backendtest.Put(t, s, "o", 1, size)
		backendtest.Holds(t, s, "o", 1, size)
		wantChecksum(t, s, 1, size)
	}
	bed.Must(s.PutIf(t.Context(), "o", 10, backendtest.Synthetic(2, 10), backendtest.TagOf(t, s, "o")))

	bed.Must(s.Delete(t.Context(), "o"))
	_, err := s.Stat(t.Context(), "o")
	backendtest.WantKind(t, "Stat after Delete", err, fault.NotFound)
	bed.Must(s.List(t.Context(), "", func(o backend.Object) error { return fault.New(fault.Internal, "%s is listed", o.Name) }))
	retained := 0
	for version := range s.client.ListObjectsIter(t.Context(), s.bucket, minio.ListObjectsOptions{WithVersions: true, Recursive: true}) {
		if version.Err == nil && !version.IsDeleteMarker {
			retained++
		}
	}
	if retained != len(sizes)+1 {
		t.Errorf("the bucket retains %d versions, want all %d", retained, len(sizes)+1)
	}
}
