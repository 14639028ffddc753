package conf

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

type variables map[string]string

func (v variables) lookup(name string) (string, bool) {
	text, ok := v[name]
	return text, ok
}

func parse(t *testing.T, add func(*pflag.FlagSet), args ...string) *pflag.FlagSet {
	t.Helper()
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	add(flags)
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	return flags
}

func save(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "g.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDefaults(t *testing.T) {
	data := t.TempDir()
	t.Setenv("XDG_DATA_HOME", data)
	want := Server{
		Dir: filepath.Join(data, "gleaner"), FTP: "127.0.0.1:2811", HTTP: "127.0.0.1:2812", Cluster: "127.0.0.1:2813",
		Benefactors: 3, BenefactorSpace: 100 * core.GiB, Replicas: 3, StripeWidth: 8, ChunkSize: 4 * core.MiB,
		Grace: 15 * time.Minute, OfflineAfter: 10 * time.Second, Trash: 7 * 24 * time.Hour, Anonymous: AnonymousOff,
		RelayMemory: 256 * core.MiB, MaxSessions: 4096, IdleTimeout: 10 * time.Minute, DataTimeout: 2 * time.Minute,
		Placement: "least-transfers", MaxBacklog: 256 * core.GiB, ScrubEvery: 30 * 24 * time.Hour, RecallWait: 90 * time.Second, BundleWait: time.Minute,
		RewriteWait: 30 * time.Minute,
		Log:         Log{"info", "auto"}, Cache: Cache{OriginRecheck: time.Minute, Eviction: "lvct", HighWater: 0.9, LowWater: 0.8},
		CertificateLife: 90 * 24 * time.Hour, Etcd: Etcd{Prefix: "/gleaner/", Quota: 2 * core.GiB},
	}
	if got, err := LoadServer(parse(t, ServerFlags), variables{}.lookup); err != nil || !reflect.DeepEqual(got, want) || !reflect.DeepEqual(DefaultServer(), want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got := DefaultBenefactor(); got != (Benefactor{KeepFree: core.GiB, Governor: true, Log: want.Log}) {
		t.Errorf("got %+v", got)
	}
}

func TestSamplesNameEverySettingWithItsDefault(t *testing.T) {
	t.Setenv("XDG_DATA_HOME", "")
	t.Setenv("HOME", t.TempDir())
	var server Server
	var benefactor Benefactor
	for path, settings := range map[string]table{"gleaner.toml": server.table(), "benefactor.toml": benefactor.table()} {
		given, err := settings.readFile(assignment{text: path})
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range settings {
			if a, ok := given[s.name]; !ok {
				t.Errorf("%s lacks %s", path, s.name)
			} else if err := a.apply(); err != nil {
				t.Error(err)
			}
		}
	}
	if !reflect.DeepEqual(server, DefaultServer()) || benefactor != DefaultBenefactor() {
		t.Errorf("the samples give\n%+v\n%+v", server, benefactor)
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	path := save(t, "replicas = 4\nstripe-width = 4\nbenefactors = 4\nchunk-tls = true\n")
	env := variables{"GLEANER_CONFIG": path, "GLEANER_REPLICAS": "5", "GLEANER_STRIPE_WIDTH": "5", "GLEANER_BENEFACTORS": ""}
	got, err := LoadServer(parse(t, ServerFlags, "--replicas=3", "--chunk-tls=false", "--ftp=:0", "--http=:0"), env.lookup)
	if err != nil || got.Replicas != 3 || got.StripeWidth != 5 || got.Benefactors != 4 || got.ChunkTLS {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFileAsPeopleWriteIt(t *testing.T) {
	path := save(t, "\ufeffStripe_Width = '2'\r\n\r\nMaxSessions = 1_000\r\ndir = 'state'\r\nanonymous = 'READ'\r\n"+
		"chunk = {size = '1 MiB', tls = 'yes'}\r\ncluster-advertise = '[::1]'\r\n[Log]\r\nlevel = 'Debug'")
	want := DefaultServer()
	want.StripeWidth, want.MaxSessions, want.Dir, want.Anonymous = 2, 1000, filepath.Join(filepath.Dir(path), "state"), AnonymousRead
	want.ChunkSize, want.ChunkTLS, want.ClusterAdvertise, want.Log.Level = core.MiB, true, "::1", "debug"
	if got, err := LoadServer(parse(t, ServerFlags, "--config", path), variables{}.lookup); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func wantInvalid(t *testing.T, err error, want string) {
	t.Helper()
	if !fault.Is(err, fault.Invalid) || !strings.Contains(fault.Message(err), want) || strings.Contains(err.Error(), "hush") {
		t.Errorf("got %v; want a message with %q", err, want)
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for text, want := range map[string]string{
		"# note\n\nreplica = 2":              `g.toml:3: unknown setting "replica"; did you mean replicas?`,
		"colour = 1":                         "the settings are dir, ftp",
		"[log]\nreplicas = 2":                "replicas belongs above the first [section]",
		"log-level = 'off'\nLOG_LEVEL='off'": "g.toml:2: log-level is set twice",
		"\ngrace = 15":                       `g.toml:2: grace: "15" has no unit`,
		"\n\ngrace = 15m":                    "g.toml:3: not valid TOML",
		"grace = “15m”":                      "curly quotes",
		"grace = '15m":                       "g.toml:1: not valid TOML",
		"grace =\u00a0'1m'":                  "no-break spaces",
		"```toml":                            "Markdown fence",
		"replicas = [1]":                     "not a list",
		`dir = "C:\data"`:                    "single quotes",
		`dir = "C:\temp"`:                    "single quotes",
		"\n# caf\xe9":                        "line 2 is not valid UTF-8",
	} {
		_, err := LoadServer(parse(t, ServerFlags, "--config", save(t, text)), variables{}.lookup)
		wantInvalid(t, err, want)
	}
}

func TestErrorsNameTheFlagOrVariable(t *testing.T) {
	for args, want := range map[string]string{
		"--replicas=0":                           `--replicas: "0" is not a whole number from 1 to 16`,
		"--chunk-size=4MB":                       "--chunk-size: a chunk must be a multiple of 256KiB",
		"--chunk-size=1GiB":                      "the most is 64MiB",
		"--chunk-size=32MiB --relay-memory=50MB": "--relay-memory: the relay needs room for two chunks",
		"--offline-after=500ms":                  "the least is 1s",
		"--ftp=2811":                             "not HOST:PORT",
		"--ftp=127.0.0.1:65536":                  "not HOST:PORT",
		"--ftp=127.0.0.1:2812":                   "--ftp and the default --http both name",
		"--cluster-advertise=0.0.0.0":            "others can dial",
		"--cluster-advertise=host:0":             "port from 1",
		"--durable=/srv/durable":                 "file:///path",
		"--durable=file://srv/durable":           "three slashes",
		"--durable=s3://key:hush@bucket":         "holds a credential",
		"--anonymous=yes":                        "off, read, write",
		"--dir=":                                 "no folder",
		"--config=missing.toml":                  "--config: cannot read missing.toml",
	} {
		_, err := LoadServer(parse(t, ServerFlags, strings.Fields(args)...), variables{}.lookup)
		wantInvalid(t, err, want)
	}
	_, err := LoadBenefactor(parse(t, BenefactorFlags), variables{"GLEANER_KEEP_FREE": "2g"}.lookup)
	wantInvalid(t, err, `GLEANER_KEEP_FREE: "2g" is ambiguous`)
	_, err = LoadBenefactor(parse(t, BenefactorFlags, "--config", save(t, "join = gleaner1_hush")), variables{}.lookup)
	wantInvalid(t, err, "g.toml:1")
}

func TestOriginsComeAsAList(t *testing.T) {
	for _, args := range [][]string{{"--origin", "http://a/", "--origin", "ftp://u:p@b"}, {"--config", save(t, `origin = ["http://a/", 'ftp://u:p@b']`)}} {
		if got, err := LoadServer(parse(t, ServerFlags, args...), variables{}.lookup); err != nil || !slices.Equal(got.Origins, []string{"http://a/", "ftp://u:p@b"}) {
			t.Errorf("%q: %q, %v", args, got.Origins, err)
		}
	}
	if _, err := LoadServer(parse(t, ServerFlags, "--origin", "gopher://u:hidden@b"), variables{}.lookup); err == nil || strings.Contains(err.Error(), "hidden") {
		t.Error(err)
	}
}
