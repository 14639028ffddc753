package awsauth

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// TestMain has every request for another host refused on loopback, since the SDK's defaults are Amazon's.
func TestMain(m *testing.M) {
	refuser := httptest.NewServer(http.NotFoundHandler())
	defer refuser.Close()
	for name, value := range map[string]string{"HTTP_PROXY": refuser.URL, "HTTPS_PROXY": refuser.URL, "NO_PROXY": "", "no_proxy": ""} {
		_ = os.Setenv(name, value)
	}
	m.Run()
}

// configure leaves this file as the only source of settings, and returns its path.
func configure(t *testing.T, config string) string {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "") // so that it is put back
			_ = os.Unsetenv(name)
		}
	}
	path := filepath.Join(t.TempDir(), "config")
	write(t, path, config)
	t.Setenv("AWS_CONFIG_FILE", path)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", os.DevNull)
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	return path
}

func write(t *testing.T, path, text string) {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func mustLoad(t *testing.T) Settings {
	t.Helper()
	settings, err := Load()
	if err != nil {
		t.Fatal(err)
	}
	return settings
}

func wantKey(t *testing.T, s Settings, want string, wantErr error) {
	t.Helper()
	if got, err := s.keys.GetWithContext(nil); got.AccessKeyID != want || !errors.Is(err, wantErr) || strings.Contains(fmt.Sprint(err), "hush") {
		t.Errorf("got key %q, error %v; want %q, %v", got.AccessKeyID, err, want, wantErr)
	}
}

func TestARoleIsRenewedAndItsRefusalIsNotHidden(t *testing.T) {
	configure(t, "[default]\naws_access_key_id = base\naws_secret_access_key = hush\n"+
		"[profile lab]\nrole_arn = arn:aws:iam::123456789012:role/lab\nsource_profile = default\n")
	var asked atomic.Int32
	sts := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		n, life := asked.Add(1), time.Hour
		switch n {
		case 1:
			life = renewEarly / 2
		case 2:
			w.WriteHeader(http.StatusForbidden)
			return
		}
		_, _ = fmt.Fprintf(w, "<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>role-%d</AccessKeyId><SecretAccessKey>hush</SecretAccessKey>"+
			"<SessionToken>hush</SessionToken><Expiration>%s</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>",
			n, time.Now().Add(life).UTC().Format(time.RFC3339))
	}))
	defer sts.Close()
	t.Setenv("AWS_ENDPOINT_URL", sts.URL)
	t.Setenv("AWS_PROFILE", "lab")
	settings := mustLoad(t)
	wantKey(t, settings, "role-1", nil)
	wantKey(t, settings, "", ErrRefused)
	wantKey(t, settings, "role-3", nil)
	wantKey(t, settings, "role-3", nil)
}

func TestAKeyThatIsAddedLaterIsFound(t *testing.T) {
	path := configure(t, "")
	settings := mustLoad(t)
	wantKey(t, settings, "", ErrNone)
	write(t, path, "[default]\naws_access_key_id = late\naws_secret_access_key = hush\n")
	wantKey(t, settings, "late", nil)
}

func TestACredentialProcessIsNotQuoted(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it needs sh")
	}
	configure(t, "[default]\ncredential_process = echo hush\n")
	wantKey(t, mustLoad(t), "", ErrRefused)
}

func TestBadSettingsAreNamed(t *testing.T) {
	for _, c := range []struct{ name, value string }{{"AWS_PROFILE", "none"}, {"AWS_CA_BUNDLE", "missing.pem"}, {"AWS_CA_BUNDLE", os.DevNull}} {
		configure(t, "")
		t.Setenv(c.name, c.value)
		if _, err := Load(); !fault.Is(err, fault.Invalid) || !strings.Contains(fault.Message(err), c.name) {
			t.Errorf("%s=%s: got %v", c.name, c.value, err)
		}
	}
}
