package origin

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestAnS3OriginWithRightsToOnePrefix(t *testing.T) {
	bed := testbed.New(t)
	server := bed.S3With(testbed.S3Options{Flags: []string{"--region", "eu-north-1"}})
	proxy := bed.Proxy(server.Addr)
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": testbed.S3Key, "AWS_SECRET_ACCESS_KEY": testbed.S3Secret, "AWS_SESSION_TOKEN": "", "AWS_PROFILE": "",
		"AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_EC2_METADATA_DISABLED": "true", "AWS_CA_BUNDLE": "",
		"AWS_ENDPOINT_URL_S3": "http://" + proxy.Addr, "AWS_REGION": "eu-north-1",
	} {
		t.Setenv(name, value)
	}
	for _, name := range []string{"file", "secret"} {
		bed.WriteFile(filepath.Join(server.Dir, name), strings.NewReader("content"))
	}
	var refuseAll atomic.Bool
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if refuseAll.Load() || !r.URL.Query().Has("prefix") && !strings.HasSuffix(r.URL.Path, "/file") {
			testbed.Refuse(w, r, http.StatusForbidden, "AccessDenied")
			return
		}
		pass.ServeHTTP(w, r)
	})
	const top = "s3://" + testbed.S3Bucket + "/"
	prefixes, err := ParsePrefixes([]string{top})
	bed.Must(err)
	client := New(prefixes, nil)
	defer client.Close()
	for name, want := range map[string]fault.Kind{"file": "", "fil": fault.NotFound, "none": fault.NotFound, "secret": fault.Permission} {
		if _, err := client.Stat(t.Context(), top+name); fault.KindOf(err) != want {
			t.Errorf("%s: got %v, want kind %q", name, err, want)
		}
	}
	refuseAll.Store(true)
	if _, err := client.Stat(t.Context(), top+"none"); !fault.Is(err, fault.Permission) {
		t.Errorf("with a refused key: got %v", err)
	}
}
