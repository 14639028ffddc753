package e2e

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// inMount runs a script in a folder. The test's own process stays out, so that a hang cannot take it along.
func (s store) inMount(point, script string, args ...string) string {
	s.Helper()
	return s.Run(append([]string{"sh", "-ec", `cd "$0"; ` + script, point}, args...)...).Stdout
}

func TestOrdinaryProgramsWorkThroughTheMount(t *testing.T) {
	s, donors := serveDonated(newBed(t), 3, "--replicas", "2", "--durable", "none")
	point := s.Mount(nil)
	big, tree := s.File(1, 40*core.MiB), s.Folder("tree")
	s.WriteFile(filepath.Join(tree, "a b/größe"), strings.NewReader("needle\n"))
	s.WriteFile(filepath.Join(tree, "empty"), strings.NewReader(""))
	s.Must(os.Chmod(filepath.Join(tree, "empty"), 0o400))
	got := s.inMount(point, `
		cp "$1" big; cmp "$1" big; test "$(sha256sum <"$1")" = "$(sha256sum <big)"
		mkdir t; tar -C "$2" -c . | tar -C t -x; diff -r "$2" t; cp -a t u; tar -C u -c . | tar -C "$2" -d; grep -r needle t u
		{ echo one; /bin/echo two; echo three; } >log; echo four >>log; cat log
		echo new >log; mv log t/log; cat t/log; : >t/log; wc -c <t/log
		dd if=big bs=1000 skip=30001 count=9 2>/dev/null | cmp -i 0:30001000 -n 9000 - "$1"
		cp "$1" held; exec 5<held; echo short >held; cmp "$1" - <&5; exec 5<&-; rm held
		(umask 277; echo secret >own); test "$(stat -c %a own)" = 400; rm own; test "$(stat -f -c %a .)" -gt 0
		touch x; rm x; rm -r u; ls`, big, tree)
	if want := "t/a b/größe:needle\nu/a b/größe:needle\none\ntwo\nthree\nfour\nnew\n0\nbig\nt\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}

	// A child's exit commits nothing, and another writer's version is never added to.
	gleanerCp := strings.Join(s.Admin("cp").Args, " ")
	got = s.inMount(point, `echo old >f; { /bin/echo one; $1 gleaner:/f - >"$2"; echo other | $1 - gleaner:/f; /bin/echo two; } >f; cat "$2" f
		! python3 -c 'import os, sys; f = open("f", "w"); f.write("one"); f.flush(); os.fsync(f); os.system("echo other | " + sys.argv[1] + " - gleaner:/f"); f.write("two"); f.close()' "$1"
		$1 gleaner:/f -`, gleanerCp, s.Path("seen"))
	if want := "old\none\ntwo\nother\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}

	in := func(name string) string { return filepath.Join(point, name) }
	reader, err := os.Open(in("big"))
	s.Must(err)
	defer reader.Close()
	var read bytes.Buffer
	_, err = io.CopyN(&read, reader, 1000)
	s.Must(err)
	donors[0].Kill()
	s.cp(filepath.Join(tree, "a b/größe"), "gleaner:/big")
	s.Until("the new version shows", func() error { return exec.Command("grep", "-q", "needle", in("big")).Run() })
	if _, err = io.Copy(&read, reader); err != nil || !bytes.Equal(read.Bytes(), s.ReadFile(big)) {
		t.Errorf("an open file gave %d bytes, %v", read.Len(), err)
	}

	patch, err := os.OpenFile(in("big"), os.O_WRONLY, 0)
	s.Must(err)
	_, patchErr := patch.WriteAt([]byte("x"), 2)
	for want, errs := range map[syscall.Errno][]error{
		syscall.ENOTSUP:      {patchErr, patch.Close(), os.Truncate(in("big"), 3)},
		syscall.EPERM:        {os.Symlink("big", in("l")), os.Link(in("big"), in("l")), syscall.Mkfifo(in("l"), 0o600), os.Chown(in("big"), 4242, -1)},
		syscall.ENOTEMPTY:    {syscall.Rmdir(in("t"))},
		syscall.ENOENT:       {os.Remove(in("none"))},
		syscall.EEXIST:       {os.Mkdir(in("t"), 0o755)},
		syscall.ENAMETOOLONG: {os.Mkdir(in(strings.Repeat("n", 256)), 0o755)},
	} {
		for i, err := range errs {
			if !errors.Is(err, want) {
				t.Errorf("case %d of %v gave %v", i, want, err)
			}
		}
	}

	doomed, err := os.Create(in("big"))
	s.Must(err)
	_, err = doomed.WriteString("never")
	s.Must(err)
	donors[1].Kill()
	s.AwaitOnline(1)
	if err := doomed.Close(); !errors.Is(err, syscall.EIO) {
		t.Errorf("with too few benefactors, close gave %v", err)
	}
	donors[1].Restart()
	s.AwaitOnline(2)
	if kept := s.cp("gleaner:/big", "-"); kept != "needle\n" {
		t.Errorf("after failed writes the file has %q", kept)
	}
}
