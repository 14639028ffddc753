package e2e

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// copied recovers beside a server that may be running, and does not start the copy.
func (k keeper) copied(flags ...string) (next keeper, printed string) {
	k.Helper()
	next = prepareKeeper(k.Bed, k.place, flags...)
	got := k.recoverInto(next.Dir)
	k.want(got.Code == 0, "recover: %+v", got)
	next.Password = k.Password
	return next, got.Stdout
}

func everyPlace() map[string]func(*testbed.Bed) place {
	return map[string]func(*testbed.Bed) place{
		"folder": inFolder,
		"s3":     func(b *testbed.Bed) place { p, _ := inBucket(b); return p },
		"tape":   func(b *testbed.Bed) place { return onTape(b).place },
	}
}

func TestKeepASecondServerMustTakeOverOnPurpose(t *testing.T) {
	t.Parallel()
	for name, open := range everyPlace() {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k := keepIn(b, open(b))
			early := k.write("/early", 1)
			k.settle()
			second, _ := k.copied()
			before := k.fingerprint()
			wantFailure(b, b.Start(second.Command()).Wait(), 1, "--take-over")
			k.want(slices.Equal(k.fingerprint(), before), "the refused server changed the tier")

			late := k.write("/late", 2) // which the copy lacks
			k.want(k.settle().Health == api.Well, "the live server's status is %+v", k.status())

			second.AddFlags("--take-over")
			second.Server.Start()
			if name == "tape" { // there the owner looks only before it writes
				k.Login().Do("MKD /noticed", 257)
			}
			wantFailure(b, k.Wait(), 1, "taken over")
			second.reads("/early", early)
			second.reads("/late", late)
			second.write("/after", 3)
			second.want(!second.settle().Frozen, "the new owner is frozen")
			wantFailure(b, b.Start(k.Command()).Wait(), 1, "--take-over")
		})
	}
}

func TestKeepAnOwnerThatCannotBeDialledAnswersThroughTheTier(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b), "--cluster-advertise", b.Addr())
	k.settle()
	second, _ := k.copied()
	wantFailure(b, b.Start(second.Command()).Wait(), 1, "--take-over")
	k.write("/f", 1)
	k.want(k.settle().Health == api.Well, "the live server's status is %+v", k.status())
}

func TestKeepAServerThatWakesAfterATakeoverStops(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	k.write("/f", 1)
	k.settle()
	k.Freeze()
	second, _ := k.copied()
	second.Server.Start()
	second.write("/g", 2)
	second.settle()
	before := k.fingerprint()
	k.Thaw()
	wantFailure(b, k.Wait(), 1, "taken over")
	k.want(slices.Equal(k.fingerprint(), before), "the old owner changed the tier")
}

func TestKeepADrillVerifiesAndWritesNothing(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"folder", "s3"} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k := keepIn(b, everyPlace()[name](b))
			k.write("/good", 1)
			flipped, missing := k.write("/flipped", 2), k.write("/missing", 3)
			k.settle()
			before, room := k.fingerprint(), b.Folder("room")
			drill := []string{k.Program, "recover", "--drill", "--durable", k.url, "--dir", room}
			got := b.Run(drill...)
			k.want(strings.Contains(got.Stdout, "3 files") && strings.Contains(got.Stdout, "no damage"), "the drill printed %q", got.Stdout)
			k.want(slices.Equal(k.fingerprint(), before) && len(b.Files(room)) == 0, "the drill left something behind")
			k.want(k.status().Health == api.Well, "the live server's status is %+v", k.status())

			k.Stop()
			k.flipBit(k.object(flipped))
			b.Must(os.Remove(k.object(missing)))
			got = b.Try(append(drill, "--read-data")...)
			wantFailure(b, got, 1, "2 files")
			k.want(strings.Contains(got.Stdout, "DAMAGED /flipped") && strings.Contains(got.Stdout, "DAMAGED /missing"), "the drill printed %q", got.Stdout)
		})
	}
}

func TestKeepAMergeLosesNothingThatWasWrittenWhileFrozen(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*testbed.Bed) place{"a tier": inFolder, "none": func(*testbed.Bed) place { return noPlace() }} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k, all := keepOn(b, open(b), 1)
			k.write("/replaced", 1)
			k.write("/deleted", 2)
			k.do("user", "add", "leaver")
			backup := b.Path("backup")
			k.do("backup", backup)
			want := map[string][]byte{"/newer": k.write("/newer", 3), "/both": k.write("/both", 4)}
			k.Login().Do("DELE /deleted", 250)
			k.do("user", "remove", "leaver")
			k.settle()
			k.Stop()
			all[0].Stop()
			current := k.copyOf(k.Dir)
			b.Must(os.RemoveAll(k.Dir))
			b.Run(k.Program, "restore", backup, "--dir", k.Dir)
			k.Server.Start()
			k.rejoin(all)
			k.eventually("deletion is frozen", func() bool { return k.status().Frozen })
			k.want(k.warns("recover --merge"), "the status is %+v", k.status())
			k.Login().Do("MKD /private", 257)
			k.Login().Do("SITE CHMOD 700 /private", 200)
			want["/private/frozen"], want["/replaced"] = k.write("/private/frozen", 5), k.write("/replaced", 6)
			mine := k.write("/both", 7)
			k.do("user", "add", "newcomer")

			source := []string{"--durable", k.url}
			if name == "none" {
				source = []string{"--from", current}
			}
			merge := append([]string{"recover", "--merge"}, source...)
			wantFailure(b, k.try(merge...), 1, "already running")
			k.Stop()
			printed := k.do(merge...)
			_, rest, _ := strings.Cut(printed, "/both.merged-")
			want["/both.merged-"+strings.Fields(rest)[0]] = mine

			k.Server.Start()
			k.rejoin(all)
			k.want(!k.settle().Frozen, "it is still frozen: %+v", k.status())
			k.do("check", "--read-data", "--delete-orphans")
			k.Login().Do("SIZE /deleted", 550)
			users := k.do("user", "list")
			k.want(strings.Contains(users, "newcomer") && !strings.Contains(users, "leaver"), "the users are:\n%s", users)
			k.want(strings.Contains(k.do("ls", "-l", "gleaner:/"), "rwx------"), "the private directory was opened up")
			for path, content := range want {
				k.reads(path, content)
			}
			if name == "a tier" {
				k, _ = k.recovered()
				for path, content := range want {
					k.reads(path, content)
				}
			}
		})
	}
}

func TestKeepAMergeGivesNobodyAccessBack(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	k.folderWith("/secret", "--encrypt")
	k.Login().Do("MKD /shared", 257)
	k.do("user", "add", "bob")
	k.do("token", "rotate")
	cancelled, operator := k.Token(), strings.TrimSpace(k.do("token", "--operator"))
	k.settle()
	k.Stop()
	old := prepareKeeper(b, k.place)
	old.Dir, old.Password = k.copyOf(k.Dir), k.Password
	k.Server.Start()
	k.do("token", "cancel", cancelled)
	k.do("key", "rotate")
	k.Login().Do("MKD /work", 257)
	k.Login().Do("SITE CHOWN bob /work", 200)
	newer := k.write("/secret/newer", 1)
	k.settle()
	wantFailure(b, old.try("recover", "--merge", "--durable", k.url), 1, "stop it first")
	k.Stop()

	old.Server.Start()
	old.do("user", "remove", "bob")
	old.do("token", "rotate")
	old.Login().Do("MKD /work", 257)
	old.Login().Do("SITE CHMOD 700 /shared", 200)
	own := old.write("/secret/own", 2)
	old.write("/work/mine", 3)
	old.write("/shared/private", 4)
	old.Stop()
	wantFailure(b, old.try("recover", "--merge", "--durable", k.url), 1, "master.key.new")
	b.Run("cp", filepath.Join(k.Dir, "master.key"), filepath.Join(old.Dir, "master.key.new"))
	old.do("recover", "--merge", "--durable", k.url)

	old.Server.Start()
	old.reads("/secret/newer", newer)
	old.reads("/secret/own", own)
	old.Login().Do("SIZE /work.merged-1/mine", 213)
	listing := old.do("ls", "-l", "gleaner:/shared")
	old.want(strings.Contains(listing, "rw-------"), "the private file is open: %s", listing)
	old.want(!strings.Contains(old.do("user", "list"), "bob"), "the removed user is back")
	old.Stop()
	old.FTP, old.Cluster = k.FTP, k.Cluster // which the tokens name
	old.Server.Start()
	wantFailure(b, b.Try(k.Program, "donate", b.Folder("desktop"), "--join", cancelled, "--space", "1GiB"), 1, "cancelled")
	got := b.Start(testbed.Command{Args: []string{k.Program, "status"}, Env: []string{"GLEANER_TOKEN=" + operator}}).Wait()
	wantFailure(b, got, 1, "rotated")
}

func TestKeepAMergeAfterAMistakenThawKeepsTheFiles(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	backup := b.Path("backup")
	k.do("backup", backup)
	later := k.write("/later", 1)
	k.settle()
	k.Stop()
	old := prepareKeeper(b, k.place)
	old.Password = k.Password
	b.Run(k.Program, "restore", backup, "--dir", old.Dir)
	old.Server.Start()
	old.do("check", "--thaw")
	old.Stop()
	k.do("recover", "--merge", "--durable", k.url)
	k.Server.Start()
	k.reads("/later", later)
}

func TestKeepAMergeBringsTheChunksOfBuiltInBenefactors(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, noPlace())
	k.Stop()
	old := prepareKeeper(b, noPlace())
	old.Dir, old.Password = k.copyOf(k.Dir), k.Password
	k.Server.Start()
	newer := k.write("/newer", 1)
	k.Stop()
	old.Server.Start()
	own := old.write("/own", 2)
	old.Stop()
	old.do("recover", "--merge", "--from", k.Dir)
	old.Server.Start()
	old.reads("/newer", newer)
	old.reads("/own", own)
}

func TestKeepAFreezeAfterARecoveryOutlastsARestart(t *testing.T) {
	b := newBed(t)
	p, proxy := inBucket(b)
	k, all := keepOn(b, p, 1)
	k.write("/early", 1)
	k.settle()
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		testbed.Refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
	})
	k.write("/acknowledged", 2)
	time.Sleep(cleanUpTime / 2) // for the benefactor to hear of that change
	k.Kill()
	all[0].Stop()
	proxy.Inject(nil)

	k, _ = k.recovered("--benefactors", "0", "--replicas", "1")
	survivor := b.Start(testbed.Command{Args: []string{k.Program, "donate", all[0].Dir, "--join", k.Token()}})
	k.AwaitOnline(1)
	k.eventually("deletion is frozen", func() bool { return k.status().Frozen })
	survivor.Stop()
	k.Stop()
	k.Server.Start()
	k.want(k.status().Frozen, "the restart ended the freeze")
	k.rejoin(all)
	time.Sleep(cleanUpTime)
	k.want(len(all[0].Chunks()) == 2*keptChunks, "the benefactor has %q", all[0].Chunks())
	k.want(ask[api.CheckReply](k, "check").UnexplainedReplicas == keptChunks, "check does not count them")
	k.do("check", "--thaw")
	k.awaitReplicas(keptChunks, all...)
}

func TestKeepABareMountPointIsNotTheTier(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"at the start", "while running", "with the mark of an earlier release"} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k := keepIn(b, inFolder(b))
			k.folderWith("/safe", "--write", "pessimistic")
			early := k.write("/safe/early", 1)
			k.settle()
			if name != "while running" {
				k.Stop()
			}
			disk := b.Path("disk")
			b.Must(os.Rename(k.folder, disk))
			b.Must(os.Mkdir(k.folder, 0o700))
			if name == "with the mark of an earlier release" {
				b.Must(os.Mkdir(filepath.Join(k.folder, ".incoming"), 0o700))
			}
			if name != "while running" {
				k.Server.Start()
			}
			refuses := func() {
				code, text := upload(k.Login(), "STOR /safe/refused", early)
				k.want(code/100 == 4, "a pessimistic upload got %d %s", code, text)
				k.eventually("the status tells", func() bool { return k.warns("mounted") })
				k.want(len(b.Files(k.folder)) == 0, "the mount point holds %q", b.Files(k.folder))
			}
			refuses()
			waiting := k.write("/waiting", 2)

			b.Must(os.RemoveAll(k.folder))
			b.Must(os.Rename(disk, k.folder))
			k.settle()
			k.eventually("all is well", func() bool { return k.status().Health == api.Well })
			k.want(bytes.Equal(b.ReadFile(k.object(waiting)), waiting), "the file that waited was not flushed")

			b.Must(os.Rename(k.folder, disk))
			b.Must(os.MkdirAll(filepath.Join(k.folder, ".incoming"), 0o700))
			refuses()
		})
	}
}

func TestKeepATierThatIsPutBackOrReplacedIsFilledAgain(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"put back while running", "put back while stopped", "replaced", "replaced in the same place"} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k, all := keepOn(b, inFolder(b), 1)
			early := k.write("/early", 1)
			k.settle()
			old := k.copyOf(k.folder)
			late := k.write("/late", 3)
			kept := all[0].Chunks()
			k.write("/gone", 2)
			k.settle()
			all[0].Kill()
			for _, path := range all[0].Chunks() { // so that only the tier has that file
				if !slices.Contains(kept, path) {
					b.Must(os.Remove(path))
				}
			}

			if name != "put back while running" {
				k.Stop()
			}
			b.Must(os.Rename(k.folder, b.Path("lost")))
			switch name {
			case "replaced":
				k.place = inFolder(b)
				k.AddFlags("--durable", k.url)
				wantFailure(b, b.Start(k.Command()).Wait(), 1, "--replace-tier")
				fallthrough
			case "replaced in the same place":
				k.AddFlags("--replace-tier")
			default:
				b.Must(os.Rename(old, k.folder))
			}
			if name != "put back while running" {
				k.Server.Start()
			}
			all[0].Restart()
			k.eventually("the loss is named, and the rest is flushed", func() bool {
				return k.warns("/gone") && k.object(early) != "" && k.object(late) != ""
			})
			k.Login().Do("DELE /gone", 250)
			k.eventually("all is well", func() bool { now := k.status(); return now.Health == api.Well && now.JournalCurrent })
			k, _ = k.recovered()
			k.reads("/early", early)
			k.reads("/late", late)
		})
	}
}
