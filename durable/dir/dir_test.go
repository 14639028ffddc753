package dir

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openNew(t *testing.T) (backend.Backend, string) {
	root := filepath.Join(t.TempDir(), "not", "yet")
	b, err := Open(root)
	must(t, err)
	return b, root
}

func TestConformance(t *testing.T) {
	backendtest.Run(t, func(t *testing.T) backend.Backend {
		b, root := openNew(t)
		t.Cleanup(func() {
			if left, err := os.ReadDir(filepath.Join(root, incoming)); err != nil && !isAbsent(err) || len(left) > 0 {
				t.Errorf("temporary files were left: %v, %v", left, err)
			}
		})
		return b
	})
}

func TestUnmountedFolderIsAnOutage(t *testing.T) {
	b, root := openNew(t)
	backendtest.Put(t, b, "a/o", 1, 10)

	must(t, os.Rename(root, root+".away"))
	_ = backendtest.Outage(t, b, "a/o")
	if _, err := os.Stat(root); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("the folder was made again: %v", err)
	}

	must(t, os.Mkdir(root, 0o700)) // a bare mount point
	_ = backendtest.Outage(t, b, "a/o")
	must(t, os.Remove(root)) // which fails if anything was written there

	must(t, os.Rename(root+".away", root))
	backendtest.Holds(t, b, "a/o", 1, 10)
}

func TestSweepTakesWhatACrashLeft(t *testing.T) {
	b, root := openNew(t)
	backendtest.Put(t, b, "o", 1, 10)
	left := filepath.Join(root, incoming, "put-1")
	must(t, os.WriteFile(left, []byte("half"), 0o600))
	must(t, b.Sweep(t.Context()))
	if _, err := os.Stat(left); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after Sweep: %v", err)
	}
}

func TestFileCutShortDuringARead(t *testing.T) {
	b, root := openNew(t)
	backendtest.Put(t, b, "o", 1, 100)
	r, err := b.Get(t.Context(), "o", 0, backend.ToEnd)
	must(t, err)
	defer r.Close()
	must(t, os.Truncate(filepath.Join(root, "o"), 50))
	_, err = io.ReadAll(r)
	backendtest.WantKind(t, "Read", err, fault.Unavailable)
}

func TestFullDiskHasItsOwnKind(t *testing.T) {
	errno := syscall.ENOSPC
	if runtime.GOOS == "windows" {
		errno = syscall.Errno(112) // ERROR_DISK_FULL
	}
	backendtest.WantKind(t, "explain", explain(errors.Join(&fs.PathError{Op: "sync", Err: errno})), fault.Full)
}

func TestOpenRefusesAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, nil, 0o600))
	_, err := Open(path)
	backendtest.WantKind(t, "Open", err, fault.Unavailable)
}

func TestReadingChangesNothing(t *testing.T) {
	b, root := openNew(t)
	_, err := b.Stat(t.Context(), "o")
	backendtest.WantKind(t, "Stat", err, fault.NotFound)
	must(t, b.List(t.Context(), "", func(backend.Object) error { return errors.New("it listed something") }))
	must(t, b.Sweep(t.Context()))
	if _, err := os.Stat(root); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the folder was made: %v", err)
	}
}

func TestACopyWithoutTheEmptyFolderIsTheStore(t *testing.T) {
	b, root := openNew(t)
	backendtest.Put(t, b, "marker.json", 1, 10)
	must(t, os.Remove(filepath.Join(root, incoming)))
	backendtest.Put(t, b, "o", 2, 10)
}
