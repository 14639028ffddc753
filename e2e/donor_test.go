package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// donorStatus is what scripts may rely on in `gleaner donor status --json`.
type donorStatus struct {
	Running, Online, Paused, Withdrawing bool
	Used, Space, Excess                  core.Bytes
	KeepFree                             core.Bytes `json:"keep_free"`
	Domain                               string
}

func (s store) donor(args ...string) string {
	s.Helper()
	return s.Run(append([]string{s.Program, "donor"}, args...)...).Stdout
}

func (s store) awaitDonor(dir, what string, done func(donorStatus) bool) (now donorStatus) {
	s.Helper()
	s.Until(what, func() error {
		if s.Must(json.Unmarshal([]byte(s.donor("status", dir, "--json")), &now)); !done(now) {
			return fmt.Errorf("the donor's status is %+v", now)
		}
		return nil
	})
	return now
}

func (s store) donateIn(dir string, flags ...string) *testbed.Process {
	s.Helper()
	return s.Bed.Start(testbed.Command{Args: append([]string{s.Program, "donate", dir}, flags...)})
}

// mountDisk mounts something on a new folder until the test ends.
func mountDisk(b *testbed.Bed, how ...string) string {
	b.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		b.LeaveOut("mounting a disk needs root on Linux")
	}
	dir := b.Folder("disk")
	if got := b.Try(append(append([]string{"mount"}, how...), dir)...); got.Code != 0 {
		b.LeaveOut("mounting is not allowed here: " + strings.TrimSpace(got.Stderr))
	}
	umount := b.Peer("umount")
	b.Cleanup(func() { _ = exec.Command(umount, "--lazy", dir).Run() }) // the test may have left it unmounted
	return dir
}

func TestAPauseSurvivesARestartAndEnds(t *testing.T) {
	s, _ := serveDonated(newBed(t), 0)
	n := s.Donate(1, "--keep-free", "5MiB", "--domain", "room 2")[0]
	s.donor("pause", n.Dir)
	s.AwaitOnline(0)
	n.Stop()
	s.awaitDonor(n.Dir, "it has stopped", func(d donorStatus) bool { return !d.Running && !d.Online && d.Paused })

	n.Restart()
	n.Until("it says that it is paused", func() error {
		if !strings.Contains(n.Stderr(), "paused by the owner") {
			return fmt.Errorf("it logged %q", n.Stderr())
		}
		return nil
	})
	if online := s.Status().BenefactorsOnline; online != 0 {
		t.Fatal("a paused benefactor came online")
	}
	s.donor("resume", n.Dir)
	got := s.awaitDonor(n.Dir, "it is online", func(d donorStatus) bool { return d.Online })
	if want := (donorStatus{Running: true, Online: true, Space: core.GiB, KeepFree: 5 * core.MiB, Domain: "room 2"}); got != want {
		t.Fatalf("the status is %+v, want %+v", got, want)
	}

	n.Stop()
	if said := s.donor("pause", n.Dir, "--for", "1s"); !strings.Contains(said, "not running") {
		t.Fatalf("pausing a stopped benefactor said %q", said)
	}
	n.Restart()
	s.awaitDonor(n.Dir, "the pause has run out", func(d donorStatus) bool { return d.Online && !d.Paused })
}

func TestTheOwnersWrongCallsChangeNothing(t *testing.T) {
	b := newBed(t)
	empty := b.Folder("empty")
	for phrase, args := range map[string][]string{
		"not a donated folder": {"pause", empty},
		"mount its disk":       {"status", empty},
		"donor withdraw":       {"shrink", empty, "0"},
		"such as 2h":           {"pause", empty, "--for", "soon"},
	} {
		wantFailure(b, b.Try(append([]string{gleaner.Path(b), "donor"}, args...)...), 2, phrase)
	}
	if files := b.Files(empty); len(files) > 0 {
		t.Fatalf("they left %q", files)
	}
}

func TestShrinkingAndWithdrawingMoveTheOnlyReplicasOff(t *testing.T) {
	s, nodes := serveDonated(newBed(t), 1, "--replicas", "1", "--durable", "none")
	n, file := nodes[0], s.File(1, someSize)
	s.put(curl(), file, "/f")
	s.awaitDonor(n.Dir, "the file shows", func(d donorStatus) bool { return d.Used > someSize })
	s.Donate(1)

	s.donor("shrink", n.Dir, "2MiB")
	s.awaitDonor(n.Dir, "it has shrunk", func(d donorStatus) bool { return d.Space == 2*core.MiB && d.Used <= d.Space })
	n.Stop()
	n.Restart()
	if d := s.awaitDonor(n.Dir, "it is back", func(d donorStatus) bool { return d.Online }); d.Space != 2*core.MiB || d.Used == 0 {
		t.Fatalf("after a restart the status is %+v", d)
	}
	n.Stop()
	s.donor("withdraw", n.Dir)
	last := s.donateIn(n.Dir, "--space", "3MiB").Succeed()
	if !strings.Contains(last.Stderr, "may be deleted") {
		t.Fatalf("it ended with %q", last.Stderr)
	}
	s.awaitDonor(n.Dir, "it is empty, with the later --space", func(d donorStatus) bool { return d.Used == 0 && d.Space == 3*core.MiB })
	n.Wipe()
	s.fetch(curl(), "/f", file)
}

func TestAnUnmountedDiskIsOfflineAndNotLost(t *testing.T) {
	b := newBed(t)
	platter := b.Folder("platter")
	dir := mountDisk(b, "--bind", platter)
	s, _ := serveDonated(b, 0, "--replicas", "1", "--durable", "none")
	n := s.donateIn(dir, "--join", s.Token(), "--space", "1GiB")
	s.AwaitOnline(1)
	file := s.File(1, someSize)
	s.put(curl(), file, "/f")

	s.Run("umount", "--lazy", dir)
	s.AwaitOnline(0)
	wantFailure(b, s.donateIn(dir).Wait(), 2, "mount its disk")
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Fatalf("the bare mount point holds %v (%v)", left, err)
	}

	s.Run("mount", "--bind", platter, dir)
	s.AwaitOnline(1)
	s.fetch(curl(), "/f", file)
	if now := s.AwaitQuiet(); now.RepairBytes != 0 || n.Ended() {
		t.Fatalf("the status is %+v, and the benefactor ended: %t", now, n.Ended())
	}
}

func TestTheOwnerFillsTheDisk(t *testing.T) {
	b := newBed(t)
	disk := mountDisk(b, "-t", "tmpfs", "-o", "size=8m", "tmpfs")
	s, _ := serveDonated(b, 0, "--replicas", "1", "--durable", "none")
	dir := filepath.Join(disk, "donated")
	n := s.donateIn(dir, "--join", s.Token(), "--space", "1GiB", "--keep-free", "2MiB")
	s.AwaitOnline(1)
	file := s.File(1, someSize)
	s.put(curl(), file, "/f")

	// The disk fills in the middle of an upload, and there is nowhere else to go.
	c := s.Login()
	data := c.Passive()
	c.Do("STOR /refused", 1)
	_, err := io.Copy(data, testbed.Synthetic(2, chunkSize/2))
	s.Must(err)
	wantFailure(b, s.Try("dd", "if=/dev/zero", "of="+filepath.Join(disk, "owner's"), "bs=4k"), 1, "no space")
	_, _ = io.Copy(data, testbed.Synthetic(3, chunkSize)) // the server may hang up first
	_ = data.Close()
	c.Expect(452)

	// A full benefactor still obeys its owner, starts and reads, and drops no last copy.
	n.Stop()
	s.donor("shrink", dir, "500MiB")
	s.donateIn(dir)
	s.AwaitOnline(1)
	s.awaitDonor(dir, "the floor is missed", func(d donorStatus) bool { return d.Online && d.Excess == 2*core.MiB })
	s.fetch(curl(), "/f", file)

	s.Donate(1)
	s.awaitDonor(dir, "the floor is regained", func(d donorStatus) bool { return d.Excess == 0 })
	s.put(curl(), file, "/g")
	s.fetch(curl(), "/f", file)
	s.fetch(curl(), "/g", file)
}

func TestACopiedFolderIsRefusedWhileTheOriginalIsOnline(t *testing.T) {
	s, _ := serveDonated(newBed(t), 0, "--replicas", "1", "--durable", "none")
	original, file := s.Donate(1)[0], s.File(1, someSize)
	s.put(curl(), file, "/f")
	copied := s.Folder("copy")
	s.Must(os.CopyFS(copied, os.DirFS(original.Dir)))

	twin := s.donateIn(copied)
	twin.Until("the copy is told why it is refused", func() error {
		if !strings.Contains(twin.Stderr(), "if this folder is a copy") {
			return fmt.Errorf("it logged %q", twin.Stderr())
		}
		return nil
	})
	if now := s.Status(); now.BenefactorsOnline != 1 || now.BenefactorsOffline != 0 || strings.Contains(original.Stderr(), "offline") {
		t.Fatalf("the status is %+v, and the original logged %q", now, original.Stderr())
	}
	s.fetch(curl(), "/f", file)
}
