package disk_test

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/disk/crashfs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, fsys disk.FS, path string) string {
	t.Helper()
	f, err := fsys.Open(path)
	must(t, err)
	data, err := io.ReadAll(f)
	must(t, err)
	must(t, f.Close())
	return string(data)
}

func TestWriteFileIsOldOrNewAfterAnyCut(t *testing.T) {
	for seed := range uint64(400) {
		fsys := crashfs.New(seed)
		must(t, disk.MkdirAllOn(fsys, "/a/b/c", 0o700))
		must(t, disk.WriteFileOn(fsys, "/a/b/c/f", []byte("old"), 0o600))
		fsys.CutAfter(int(seed % 8))
		err := disk.WriteFileOn(fsys, "/a/b/c/f", []byte("new"), 0o600)
		fsys.Restart()
		if got := read(t, fsys, "/a/b/c/f"); got != "new" && (got != "old" || err == nil) {
			t.Fatalf("seed %d: read %q after a write that returned %v", seed, got, err)
		}
	}
}

func TestFailedWriteFileLeavesOnlyTheOldFile(t *testing.T) {
	for _, failing := range []crashfs.Op{crashfs.Write, crashfs.Sync, crashfs.Rename} {
		fsys := crashfs.New(1)
		must(t, disk.WriteFileOn(fsys, "/f", []byte("old"), 0o600))
		fsys.Inject(func(op crashfs.Op, _ string) error {
			if op == failing {
				return syscall.ENOSPC
			}
			return nil
		})
		err := disk.WriteFileOn(fsys, "/f", []byte("new"), 0o600)
		entries, _ := fsys.ReadDir("/")
		if !disk.IsFull(err) || len(entries) != 1 || read(t, fsys, "/f") != "old" {
			t.Errorf("%s: got %v, and %v", failing, err, entries)
		}
	}
}

func TestRealDisk(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	path := filepath.Join(dir, "f")
	must(t, disk.MkdirAll(dir, 0o700))
	must(t, disk.MkdirAll(dir, 0o700))
	must(t, disk.WriteFile(path, []byte("old"), 0o644))
	must(t, disk.WriteFile(path, []byte("new"), 0o600))
	info, err := os.Stat(path)
	must(t, err)
	if read(t, disk.OS{}, path) != "new" || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file was not replaced; its mode is %v", info.Mode())
	}
	if disk.MkdirAll(path, 0o700) == nil {
		t.Error("a file passed for a folder")
	}
	if free, err := disk.Free(dir); err != nil || free <= 0 {
		t.Errorf("Free = %d, %v", free, err)
	}
}

func TestLockEndsWithItsProcess(t *testing.T) {
	if path := os.Getenv("TEST_HOLD_LOCK"); path != "" {
		lock, err := disk.Lock(path)
		must(t, err)
		_, _ = os.Stdout.WriteString("held\n")
		_, _ = io.ReadAll(os.Stdin)
		must(t, lock.Close())
		return
	}
	path := filepath.Join(t.TempDir(), "lock")
	holder := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	holder.Env = append(os.Environ(), "TEST_HOLD_LOCK="+path)
	_, err := holder.StdinPipe()
	must(t, err)
	out, err := holder.StdoutPipe()
	must(t, err)
	must(t, holder.Start())
	if line, _ := bufio.NewReader(out).ReadString('\n'); line != "held\n" {
		t.Fatalf("the holder said %q", line)
	}
	if _, err := disk.Lock(path); !fault.Is(err, fault.Conflict) {
		t.Errorf("held by another process: got %v", err)
	}
	must(t, holder.Process.Kill())
	_ = holder.Wait() // reports the kill
	for range 2 {
		lock, err := disk.Lock(path)
		must(t, err)
		if _, err := disk.Lock(path); !fault.Is(err, fault.Conflict) {
			t.Errorf("held by this process: got %v", err)
		}
		must(t, lock.Close())
	}
}
