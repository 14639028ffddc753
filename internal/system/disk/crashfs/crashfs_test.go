package crashfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// outcomes returns every way in which one new file comes through a cut.
func outcomes(t *testing.T, syncFile, syncFolder bool) map[string]bool {
	const content = "12345678"
	seen := map[string]bool{}
	for seed := range uint64(200) {
		fsys := New(seed)
		f, err := fsys.Create("/f", 0o600)
		must(t, err)
		_, err = io.WriteString(f, content)
		must(t, err)
		if syncFile {
			must(t, f.Sync())
		}
		if syncFolder {
			must(t, fsys.SyncDir("/"))
		}
		fsys.Restart()
		if err := f.Sync(); !errors.Is(err, ErrPowerCut) {
			t.Fatalf("a file from before the cut gave %v", err)
		}
		if f, err = fsys.Open("/f"); errors.Is(err, fs.ErrNotExist) {
			seen["gone"] = true
			continue
		}
		data, err := io.ReadAll(f)
		must(t, err)
		switch {
		case string(data) == content:
			seen["whole"] = true
		case len(data) < len(content):
			seen["short"] = true
		default:
			seen["holed"] = true
		}
	}
	return seen
}

func TestOnlyWhatWasSyncedIsSafe(t *testing.T) {
	for _, c := range []struct {
		file, folder bool
		want         map[string]bool
	}{
		{true, true, map[string]bool{"whole": true}},
		{true, false, map[string]bool{"whole": true, "gone": true}},
		{false, true, map[string]bool{"whole": true, "short": true, "holed": true}},
	} {
		if got := outcomes(t, c.file, c.folder); !maps.Equal(got, c.want) {
			t.Errorf("file synced %v, folder synced %v: got %v, want %v", c.file, c.folder, got, c.want)
		}
	}
}

func TestFullDiskTakesWhatFits(t *testing.T) {
	fsys := New(1)
	fsys.SetCapacity(3)
	f, err := fsys.Create("/f", 0o600)
	must(t, err)
	if n, err := io.WriteString(f, "12345"); n != 3 || !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("wrote %d, %v", n, err)
	}
}
