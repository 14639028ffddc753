package s3

import (
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// TestMain leaves the bed's key as the only source of credentials.
func TestMain(m *testing.M) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "AWS_") {
			_ = os.Unsetenv(name)
		}
	}
	_ = os.Setenv("AWS_ACCESS_KEY_ID", testbed.S3Key)
	_ = os.Setenv("AWS_SECRET_ACCESS_KEY", testbed.S3Secret)
	_ = os.Setenv("AWS_SHARED_CREDENTIALS_FILE", os.DevNull)
	_ = os.Setenv("AWS_CONFIG_FILE", os.DevNull)
	_ = os.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	m.Run()
}

func openURL(t *testing.T, text string, timeout time.Duration) *store {
	t.Helper()
	u, err := url.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	b, err := open(u, t.TempDir(), timeout)
	if err != nil {
		t.Fatal(err)
	}
	return b.(*store)
}

func wantUnfinished(t *testing.T, s *store, want int) {
	t.Helper()
	page, err := s.client.ListMultipartUploads(t.Context(), s.bucket, s.prefix, "", "", "", pageSize)
	if err != nil || len(page.Uploads) != want {
		t.Errorf("got %d unfinished uploads, error %v; want %d", len(page.Uploads), err, want)
	}
}

func TestConformance(t *testing.T) {
	server := testbed.New(t).S3()
	backendtest.Run(t, func(t *testing.T) backend.Backend {
		return openURL(t, "s3://"+testbed.S3Bucket+"/"+path.Base(t.Name())+"?endpoint=http://"+server.Addr, stallLimit)
	})
	wantUnfinished(t, openURL(t, "s3://"+testbed.S3Bucket+"?endpoint=http://"+server.Addr, stallLimit), 0)
}

func TestSweepAbortsOnlyItsOwnUploads(t *testing.T) {
	bed := testbed.New(t)
	address := testbed.S3URL(bed.S3().Addr)
	const id = "0123456789abcdef012345ab"
	own := []string{"data/ab/" + id, "data/ab/" + id + ".tar", "journal/snapshot-000000000007.jsonl"}
	foreign := []string{"backup.tar", "data/results.h5", "data/01/" + id, "data/ab/" + id + ".part", "journal/2026.jsonl"}
	prefixes := []string{"", "/data", "/data/ab", "/store", "/store/inner", "/store2"}
	var stores []*store
	for _, prefix := range prefixes {
		s := openURL(t, strings.Replace(address, "/store", prefix, 1), stallLimit)
		stores = append(stores, s)
		for _, name := range slices.Concat(own, foreign) {
			_, err := s.client.NewMultipartUpload(t.Context(), s.bucket, s.prefix+name, minio.PutObjectOptions{})
			bed.Must(err)
		}
	}
	left := len(prefixes) * (len(own) + len(foreign))
	for _, s := range stores {
		bed.Must(s.Sweep(t.Context()))
		left -= len(own)
		wantUnfinished(t, stores[0], left)
	}
}

func TestOutagesNameTheirCause(t *testing.T) {
	bed := testbed.New(t)
	server := bed.S3()
	for name, c := range map[string]struct{ addr, bucket, secret, want string }{
		"nothing listens": {bed.Addr(), testbed.S3Bucket, testbed.S3Secret, "cannot be reached"},
		"no bucket":       {server.Addr, "other", testbed.S3Secret, "create the bucket"},
		"wrong key":       {server.Addr, testbed.S3Bucket, "wrong-secret", "refused the key"},
		"no key":          {server.Addr, testbed.S3Bucket, "", "needs a key"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("AWS_SECRET_ACCESS_KEY", c.secret)
			s := openURL(t, "s3://"+c.bucket+"/p?region=us-east-1&endpoint=http://"+c.addr, stallLimit)
			message := fault.Message(backendtest.Outage(t, s, "o"))
			for _, want := range []string{c.addr, c.bucket, c.want} {
				if !strings.Contains(message, want) {
					t.Errorf("%q does not say %q", message, want)
				}
			}
		})
	}
}

func TestKeyFromTheSharedFile(t *testing.T) {
	bed := testbed.New(t)
	file := filepath.Join(bed.Home(), "credentials")
	bed.WriteFile(file, strings.NewReader("\ufeff[default]\r\naws_access_key_id = "+testbed.S3Key+"\r\naws_secret_access_key = "+testbed.S3Secret+"\r\n"))
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", file)
	backendtest.Put(t, openURL(t, testbed.S3URL(bed.S3().Addr), stallLimit), "o", 1, 10)
}

func TestPartSize(t *testing.T) {
	const turn = fewParts * minPartSize
	for size, want := range map[core.Bytes]core.Bytes{
		1: minPartSize, turn: minPartSize, turn + 1: minPartSize + core.MiB, core.TiB: 1049 * core.MiB, 5 * core.TiB: maxPartSize,
	} {
		if got := partSize(size); got != want || got*maxParts < size {
			t.Errorf("partSize(%d) = %d, want %d", size, got, want)
		}
	}
	s := openURL(t, testbed.S3URL(testbed.New(t).Addr()), stallLimit)
	backendtest.WantKind(t, "too large", s.Put(t.Context(), "o", core.MaxFileSize, backendtest.Synthetic(1, 0)), fault.Limit)
}

func TestURLs(t *testing.T) {
	for text, want := range map[string]string{
		"s3://bucket": "s3://bucket/?endpoint=https://s3.amazonaws.com",
		"s3://bucket/a/b/?endpoint=http://127.0.0.1:9/&region=r&storage-class=standard_ia": "s3://bucket/a/b?endpoint=http://127.0.0.1:9",

		"s3://key:hush@bucket/p":                         "holds credentials",
		"s3://bucket?endpoint=http://key:hush@127.0.0.1": "holds credentials",
		"s3://bucket?secret=hush":                        `unknown parameter "secret"`,
		"s3://bucket?endpoint=":                          "empty",
		"s3://bucket?region=a&region=b":                  "twice",
		"s3://bucket?region=%zz":                         "malformed",
		"s3://bucket?endpoint=127.0.0.1:9":               "http:// or https://",
		"s3://bucket?endpoint=http://127.0.0.1:9/bucket": "no path",
		"s3://bucket?storage-class=glacier":              "s3://bucket/?",
		"s3://bucket/a/../b":                             "prefix",
		"s3:///prefix":                                   "does not name a bucket",
		"s3://127.0.0.1:9/bucket":                        "does not name a bucket",
	} {
		u, err := url.Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		where, err := parse(u)
		got := fault.Message(err)
		if err == nil {
			got = where.String()
		}
		if !strings.Contains(got, want) || strings.Contains(got, "hush") {
			t.Errorf("%s gives %q, want %q", text, got, want)
		}
	}
}
