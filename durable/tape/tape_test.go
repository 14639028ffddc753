//go:build unix

package tape

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func example(name string) string { return must(filepath.Abs("../../examples/tape/" + name)) }

// site is a library made of the example script, and a server's folder.
type site struct {
	*store
	t                  *testing.T
	library, log, work string
}

func newSite(t *testing.T) *site {
	s := &site{t: t, library: t.TempDir(), log: filepath.Join(t.TempDir(), "log"), work: filepath.Join(t.TempDir(), "a b;$c {name}")}
	t.Setenv("TAPE_DIR", s.library)
	t.Setenv("TAPE_LOG", s.log)
	t.Setenv("TAPE_DELAY", "")
	return s.open(example("tape.toml"))
}

func (s *site) open(path string) *site {
	s.store = must(Open(path, s.work)).(*store)
	return s
}

// calls clears the log, and returns its lines for the given verbs.
func (s *site) calls(verbs ...string) string {
	var lines []string
	for line := range strings.Lines(string(must(os.ReadFile(s.log)))) {
		for _, verb := range verbs {
			if strings.HasPrefix(line, verb+" ") {
				lines = append(lines, strings.TrimSpace(line))
			}
		}
	}
	check(s.t, os.Truncate(s.log, 0))
	return strings.Join(lines, ", ")
}

func (s *site) recall(want fault.Kind, name string) error {
	s.t.Helper()
	err := backendtest.Recall(s.t.Context(), s.store, name)[0]
	backendtest.WantKind(s.t, "Recall "+name, err, want)
	return err
}

func (s *site) wantGet(want fault.Kind, names ...string) {
	s.t.Helper()
	for _, name := range names {
		_, err := backendtest.Read(s.t.Context(), s.store, name, 0, 1)
		backendtest.WantKind(s.t, "Get "+name, err, want)
	}
}

// script is a command of a site's that misbehaves. Its file is $1.
func script(verb, text string) command {
	return command{verb, "/bin/sh", []string{"-c", text, "sh", fileMark}}
}

func TestConformance(t *testing.T) {
	backendtest.Run(t, func(t *testing.T) backend.Backend {
		s := newSite(t)
		if strings.HasSuffix(t.Name(), "/LongList") {
			// A thousand runs of the script would take most of this package's time.
			check(t, os.Mkdir(filepath.Join(s.library, "many"), 0o700))
			s.put, s.size = command{"put", "ln", []string{fileMark, s.library + "/" + nameMark}}, command{}
		}
		t.Cleanup(func() {
			if left := must(os.ReadDir(s.spool)); len(left) > 0 {
				t.Errorf("%d files are left in the spool", len(left))
			}
		})
		return s.store
	})
}

func TestAProgramAloneIsEnough(t *testing.T) {
	s := newSite(t).open(example("folder-tape"))
	const odd = "data/$(x) {file} 'q'"
	for _, name := range []string{"marker", odd} {
		backendtest.Put(t, s, name, 1, 100)
	}
	if got, err := s.Stat(t.Context(), "marker"); err != nil || got.Size != 100 {
		t.Errorf("Stat: %+v, %v", got, err)
	}
	_, err := s.Stat(t.Context(), odd)
	backendtest.WantKind(t, "Stat of data", err, fault.Unsupported)
	backendtest.WantKind(t, "List", s.List(t.Context(), "", nil), fault.Unsupported)
	s.wantGet(fault.Pending, odd)
	_ = s.recall("", odd)
	backendtest.Holds(t, s, odd, 1, 100)

	backendtest.Put(t, s, odd, 2, 50)
	s.wantGet(fault.Pending, odd)
	_ = s.recall("", odd)
	backendtest.Holds(t, s, odd, 2, 50)

	check(t, s.Delete(t.Context(), odd))
	s.wantGet(fault.Pending, odd)
	_ = s.recall(fault.NotFound, odd)
}

func TestABatchIsAnnouncedAndThenFetchedInOrder(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"data/a", "data/b", "data/c"} {
		backendtest.Put(t, s, name, 1, 10)
	}
	_ = s.recall("", "data/b")
	s.calls()
	outcomes := backendtest.Recall(t.Context(), s, "data/c", "data/b", "data/none", "data/a")
	for i, want := range []fault.Kind{"", "", fault.NotFound, ""} {
		backendtest.WantKind(t, "Recall", outcomes[i], want)
	}
	if got, want := s.calls("stage", "get"), "stage data/c, stage data/none, stage data/a, get data/c, get data/none, get data/a"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnOutageIsNeverAnAbsentObject(t *testing.T) {
	s := newSite(t)
	check(t, os.Remove(s.library))
	for path, want := range map[string]string{
		example("tape.toml"): "TAPE_DIR must name", example("folder-tape"): "TAPE_DIR must name", example("absent"): "cannot be started",
	} {
		s.open(path).wantGet(fault.Unavailable, "marker")
		backendtest.WantKind(t, "Put", s.Put(t.Context(), "o", 1, backendtest.Synthetic(1, 1)), fault.Unavailable)
		backendtest.WantKind(t, "Delete", s.Delete(t.Context(), "o"), fault.Unavailable)
		if err := s.recall(fault.Unavailable, "data/o"); !strings.Contains(err.Error(), want) {
			t.Errorf("%q does not say %q", err, want)
		}
	}
}

func TestCommandsThatMisbehave(t *testing.T) {
	s := newSite(t)
	s.get = script("get", "true")
	_ = s.recall(fault.Unavailable, "data/o")
	s.get = script("get", `echo part >"$1"; head -c 200000 /dev/zero | tr '\0' x >&2; echo drive 3 jammed >&2; exit 1`)
	err := s.recall(fault.Unavailable, "data/o")
	if text := err.Error(); !strings.Contains(text, "drive 3 jammed") || len(text) > 2*maxOutput || strings.Contains(fault.Message(err), "jammed") {
		t.Errorf("the error has %d bytes: %.200q", len(text), text)
	}
	s.wantGet(fault.Pending, "data/o")

	for _, text := range []string{"true", "exit 66", `head -c 5 "$1" >"$TAPE_DIR/o"`} {
		s.put = script("put", text)
		backendtest.WantKind(t, "a put of "+text, s.Put(t.Context(), "o", 10, backendtest.Synthetic(1, 10)), fault.Unavailable)
	}
	for _, text := range []string{"echo 1 a; exit 1", "echo a 1", "echo 1"} {
		s.list = script("list", text)
		backendtest.WantKind(t, "a list of "+text, s.List(t.Context(), "", nil), fault.Unavailable)
	}
}

func TestAHungCommandIsKilledWithItsChildren(t *testing.T) {
	for _, want := range []fault.Kind{fault.Interrupted, fault.Unavailable} {
		s := newSite(t).open(example("folder-tape"))
		pipe := filepath.Join(s.library, "pipe")
		check(t, syscall.Mkfifo(pipe, 0o600))
		s.get = script("get", `sleep 600 >"$TAPE_DIR/pipe" & wait`)
		if want == fault.Unavailable {
			s.timeout = time.Second
		}
		ctx, cancel := context.WithCancel(t.Context())
		outcome := make(chan error)
		go func() { outcome <- backendtest.Recall(ctx, s, "data/o")[0] }()
		held := must(os.Open(pipe)) // returns once the child has the other end
		if want == fault.Interrupted {
			cancel()
		}
		backendtest.WantKind(t, "Recall", <-outcome, want)
		_ = held.SetReadDeadline(time.Now().Add(time.Minute)) // not every system has deadlines on such pipes
		if _, err := held.Read(make([]byte, 1)); os.IsTimeout(err) {
			t.Error("the command's child is still alive")
		}
		check(t, held.Close())
		cancel()
	}
}

func TestRecalledObjectsSurviveARestart(t *testing.T) {
	s := newSite(t)
	backendtest.Put(t, s, "data/o", 1, 1000)
	_ = s.recall("", "data/o")
	whole := must(backendtest.Read(t.Context(), s, "data/o", 0, backend.ToEnd))
	s.open(s.path).calls()
	if part := must(backendtest.Read(t.Context(), s, "data/o", 990, 10)); string(part) != string(whole[990:]) {
		t.Error("the range is not the object's")
	}
	_ = s.recall("", "data/o")
	if got := s.calls("stage", "get"); got != "" {
		t.Errorf("a staged object cost %q", got)
	}
	for _, lose := range []func(){
		func() { s.Discard("data/o") },
		func() { check(t, os.Remove(s.staging.path(keyOf("data/o")))) },
	} {
		lose()
		s.wantGet(fault.Pending, "data/o")
		_ = s.recall("", "data/o")
		backendtest.Holds(t, s, "data/o", 1, 1000)
	}
}
