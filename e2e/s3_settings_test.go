package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// roleService stands in for STS, which versitygw lacks. It gives the bed's key to
// the holder of the key "before-the-role".
func roleService(t *testing.T, asked *atomic.Int32) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("Action") != "AssumeRole" || !strings.Contains(r.Header.Get("Authorization"), "Credential=before-the-role/") {
			testbed.Refuse(w, r, http.StatusForbidden, "AccessDenied")
			return
		}
		asked.Add(1)
		_, _ = fmt.Fprintf(w, "<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>%s</AccessKeyId><SecretAccessKey>%s</SecretAccessKey>"+
			"<SessionToken></SessionToken><Expiration>%s</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>",
			testbed.S3Key, testbed.S3Secret, time.Now().Add(time.Hour).UTC().Format(time.RFC3339))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestTierAndOriginFollowTheAWSSettings(t *testing.T) {
	b := newBed(t)
	s3 := b.S3With(testbed.S3Options{TLS: true, Flags: []string{"--region", "eu-north-1"}})
	var roles atomic.Int32
	config := b.Path("config")
	b.WriteFile(config, strings.NewReader("[profile base]\naws_access_key_id = before-the-role\naws_secret_access_key = s\n"+
		"[profile lab]\nrole_arn = arn:aws:iam::123456789012:role/lab\nsource_profile = base\n"))
	b.Must(os.Mkdir(filepath.Join(s3.Dir, "set"), 0o755))
	imported := filepath.Join(s3.Dir, "set", "f")
	b.WriteFile(imported, testbed.Synthetic(1, keptSize))

	env := []string{
		"AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=", "AWS_CONFIG_FILE=" + config, "AWS_PROFILE=lab", "AWS_REGION=eu-north-1",
		"AWS_ENDPOINT_URL=https://" + s3.Addr, "AWS_ENDPOINT_URL_STS=" + roleService(t, &roles),
	}
	start := func(env []string) keeper {
		k := prepareKeeper(b, place{"s3://" + testbed.S3Bucket + "/store", filepath.Join(s3.Dir, "store")},
			"--origin", "s3://"+testbed.S3Bucket+"/set", "--benefactors", "0", "--replicas", "1", "--chunk-size", "4MiB")
		command := k.Command()
		command.Env = env
		k.Process = b.Start(command)
		return k
	}
	if said := start(env).Wait().Stderr; !strings.Contains(said, "AWS_CA_BUNDLE") {
		t.Errorf("without the CA, the server said %q", said)
	}

	k := start(append(env, "AWS_CA_BUNDLE="+s3.CA))
	k.Password = k.Printed(`Password: +(\S+)\s`)
	k.eventually("the server is ready", func() bool {
		_, err := k.StatusJSON()
		return err == nil
	})
	donors := k.Donate(1)
	file := k.File(2, 17*core.MiB)
	k.put(curl(), file, "/stored")
	k.do("import", "s3://"+testbed.S3Bucket+"/set/", "gleaner:/set")
	k.settle()
	k.replace(donors)
	k.fetchBothWays("/stored", file)
	k.fetchBothWays("/set/f", imported)
	k.want(roles.Load() > 0, "no role was assumed")
}
