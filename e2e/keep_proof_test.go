package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func (k keeper) database() string { return filepath.Join(k.Dir, "metadata.db") }

func (k keeper) rejoin(all []*testbed.Benefactor) {
	for _, n := range all {
		n.Kill()
		n.Restart()
	}
	k.AwaitOnline(len(all))
}

func TestKeepAnOldCopyOfTheMetadataDeletesNothing(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"stopped, with a tier", "stopped, with none", "running, with a tier", "running, with none"} {
		t.Run(name, func(t *testing.T) {
			b, p := newBed(t), noPlace()
			if strings.HasSuffix(name, "a tier") {
				p = inFolder(b)
			}
			k, all := keepOn(b, p, 1)
			early := k.write("/early", 1)
			k.settle()
			halt, resume := k.Freeze, k.Thaw
			if strings.HasPrefix(name, "stopped") {
				halt, resume = func() { k.Stop() }, func() { k.Server.Start(); k.rejoin(all) }
			}
			halt()
			old := b.ReadFile(k.database())
			resume()
			late := k.write("/late", 2)
			k.settle()
			k.Stop()
			all[0].Stop()

			b.WriteFile(k.database(), bytes.NewReader(old))
			var tier []string
			if p != noPlace() {
				tier = k.fingerprint()
			}
			k.Server.Start()
			k.rejoin(all)
			k.eventually("deletion is frozen", func() bool { return k.status().Frozen })
			k.want(k.warns("gleaner recover") && k.warns("check --thaw"), "the status is %+v", k.status())
			k.reads("/early", early)
			wantFailure(b, k.try("trash", "empty"), 1, "frozen")
			wantFailure(b, k.try("check", "--delete-orphans"), 1, "frozen")

			k.Stop() // a restart is no way around it
			k.Server.Start()
			k.rejoin(all)
			time.Sleep(cleanUpTime)
			k.want(k.status().Frozen && len(all[0].Chunks()) == 2*keptChunks, "replicas: %q; status: %+v", all[0].Chunks(), k.status())
			k.want(p == noPlace() || slices.Equal(k.fingerprint(), tier), "the tier was changed")

			k.do("check", "--thaw", "--delete-orphans")
			k.awaitReplicas(keptChunks, all...)
			k.want(p == noPlace() || (k.object(late) == "" && k.object(early) != ""), "after the thaw the tier is wrong")
			k.Stop()
			k.Server.Start()
			k.rejoin(all)
			k.reads("/early", early)
			k.want(!k.settle().Frozen, "it froze again after the thaw")
		})
	}
}

func TestKeepEmptyMetadataDeletesNothing(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, noPlace(), 1)
	k.write("/f", 1)
	k.Stop()
	b.Must(os.Remove(k.database()))
	got := b.Start(k.Command()).Wait()
	wantFailure(b, got, 1, "gleaner recover")

	b.Must(os.RemoveAll(k.Dir))
	k.Server.Start()
	all[0].Kill()
	got = b.Try(k.Program, "donate", all[0].Dir, "--join", k.Token())
	wantFailure(b, got, 1, "gleaner recover")
	k.want(len(all[0].Chunks()) == keptChunks, "the benefactor has %q", all[0].Chunks())
}

func TestKeepADamagedRecordDeletesNothing(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, inFolder(b), 1)
	k.write("/f", 1)
	k.settle()
	k.Stop()
	tier := k.fingerprint()
	object := []byte(filepath.Base(k.objects()[0])) // which the version's record names
	b.WriteFile(k.database(), bytes.NewReader(bytes.ReplaceAll(b.ReadFile(k.database()), object, bytes.Repeat([]byte("0"), len(object)))))

	wantFailure(b, b.Start(k.Command()).Wait(), 1, "gleaner recover")
	k.want(len(all[0].Chunks()) == keptChunks && slices.Equal(k.fingerprint(), tier), "something was deleted")
}

func TestKeepACopyOfTheServerIsRefusedOrFrozen(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	shared := k.write("/shared", 1)
	k.settle()
	k.Stop()
	twin := prepareKeeper(b, k.place)
	twin.Dir, twin.Password = k.copyOf(k.Dir), k.Password
	k.Server.Start()
	own := k.write("/own", 2)
	k.settle()

	wantFailure(b, b.Start(twin.Command()).Wait(), 1, "--take-over")
	k.Stop()
	twin.Server.Start()
	twin.eventually("the copy is frozen", func() bool { return twin.status().Frozen })
	twin.Login().Do("DELE /shared", 250)
	wantFailure(b, twin.try("trash", "empty"), 1, "frozen")
	wantFailure(b, twin.try("check", "--delete-orphans"), 1, "frozen")
	twin.Stop()
	k.Server.Start()

	k.want(!k.settle().Frozen, "the original froze")
	k, _ = k.recovered()
	k.reads("/shared", shared)
	k.reads("/own", own)
}

func TestKeepOnlyProvenOrphansAreDeleted(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	live, dead := k.write("/live", 1), k.write("/dead", 2)
	k.settle()
	orphan, stranger := k.object(dead), filepath.Join(k.folder, "data", "notes.txt")
	k.Login().Do("DELE /dead", 250)
	k.do("trash", "empty")
	k.eventually("its object is gone", func() bool { return k.object(dead) == "" })
	b.WriteFile(orphan, bytes.NewReader(dead))
	b.WriteFile(stranger, strings.NewReader("not Gleaner's"))

	found := ask[api.CheckReply](k, "check")
	k.want(found.Orphans == 1 && found.OrphanBytes == keptSize && k.object(dead) != "", "check found %+v", found)
	k.do("check", "--delete-orphans")
	k.want(k.object(dead) == "" && k.object(live) != "" && b.Size(stranger) > 0, "the tier has %q", k.objects())
}

func TestKeepDamageIsFoundAndRepaired(t *testing.T) {
	t.Parallel()
	for name, scrub := range map[string]string{"by check": "0", "by the scrub": "2s"} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k, all := keepOn(b, inFolder(b), 2, "--scrub-every", scrub)
			k.write("/replica", 1)
			replica := all[0].Chunks()[0]
			good, flipped, missing := b.ReadFile(replica), k.write("/flipped", 2), k.write("/missing", 3)
			k.settle()
			k.flipBit(replica)
			k.flipBit(k.object(flipped))
			b.Must(os.Remove(k.object(missing)))

			finds := func(want []api.Path, args ...string) {
				var got []api.Path
				for _, f := range ask[api.CheckReply](k, args...).Damage.Items {
					got = append(got, f.Path)
				}
				slices.Sort(got)
				k.want(slices.Equal(got, want), "%q found damage in %q, want %q", args, got, want)
			}
			if scrub == "0" {
				finds([]api.Path{"/missing"}, "check")
				finds([]api.Path{"/flipped", "/replica"}, "check", "--read-data")
			}
			k.eventually("all is repaired", func() bool {
				now, _ := os.ReadFile(replica) // it may be away for a moment
				return bytes.Equal(now, good) && k.object(flipped) != "" && k.object(missing) != ""
			})
			k.settle()
			k.do("check", "--read-data")
		})
	}
}

func TestKeepFilesAtRiskAreListed(t *testing.T) {
	k, all := keepOn(newBed(t), noPlace(), 2, "--grace", "1h")
	k.folderWith("/single", "--replicas", "1")
	k.write("/single/f", 1)
	k.write("/double", 2)
	atRisk := func() []api.Finding { return ask[api.CheckReply](k, "check", "--at-risk").AtRisk.Items }
	k.want(len(atRisk()) == 1 && atRisk()[0].Path == "/single/f", "at risk: %+v", atRisk())
	all[0].Kill()
	k.AwaitOnline(1)
	printed := k.do("check", "--at-risk")
	k.want(len(atRisk()) == 2 && strings.Contains(printed, "/double") && strings.Contains(printed, "offline"), "check printed:\n%s", printed)
}
