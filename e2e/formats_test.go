package e2e

import (
	"errors"
	"fmt"
	"hash/adler32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/client/stage"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// Each archive in testdata/formats was written by an earlier Gleaner, and stays
// as it is for good. Its keys and data are synthetic. When a format changes, add
// one: NEW_FIXTURE=2 go test ./e2e -run TestStoredFormats
func TestStoredFormatsStillOpen(t *testing.T) {
	b := newBed(t)
	folder := filepath.Join(b.Source(), "e2e", "testdata", "formats")
	if name := os.Getenv("NEW_FIXTURE") + ".tar.gz"; name != ".tar.gz" && !slices.Contains(b.Files(folder), name) {
		writeFixture(b, filepath.Join(folder, name))
	}
	if len(b.Files(folder)) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, archive := range b.Files(folder) {
		for name, open := range map[string]func(*testbed.Bed, func(string) string){
			"folders": openFolders, "tier": openTier, "backup": openBackup, "tape": openTape,
		} {
			t.Run(archive+"/"+name, func(t *testing.T) {
				b := newBed(t)
				tree := b.Folder("fixture")
				b.Run("tar", "--no-same-owner", "-C", tree, "-xzf", filepath.Join(folder, archive))
				open(b, func(name string) string { return filepath.Join(tree, name) })
			})
		}
	}
}

func oldKeeper(b *testbed.Bed, tier string, flags ...string) keeper {
	k := prepareKeeper(b, place{"file://" + tier, tier}, append([]string{"--trash", "99y", "--scrub-every", "0", "--replicas", "1"}, flags...)...)
	k.Password = fixturePassword
	return k
}

// hasTheFixture checks all that metadata holds, and the files but for the import.
func (k keeper) hasTheFixture() {
	k.Helper()
	for name, content := range fixtureFiles() {
		if name != "/imported" {
			k.reads(name, content)
		}
	}
	c := k.Login()
	for got, want := range map[string]string{
		c.Do("MLST /plain/long", 250):               "Modify=" + fixtureTime + ";UNIX.mode=0640;UNIX.owner=gleaner",
		c.Do("SIZE /imported", 213):                 "500",
		c.Do("CKSM ADLER32 0 -1 /plain/added", 213): fmt.Sprintf("%08x", adler32.Checksum(fixtureFiles()["/plain/added"])),
		k.do("policy", "show", "/coded"):            "2+1",
		k.do("pin", "list"):                         "/plain/added",
		k.do("trash", "list"):                       "/plain/empty",
	} {
		k.want(strings.Contains(got, want), "%q lacks %q", got, want)
	}
	ada, now := ask[[]api.User](k, "user", "list")[0], k.status()
	k.want(ada.Name == "ada" && ada.Quota == core.GiB && slices.Equal(ada.Groups, []core.GroupName{"lab"}), "the account is %+v", ada)
	k.want(now.Budgets.Repair == 80*testbed.Mbit && !now.Frozen, "the status is %+v", now)
	k.do("trash", "restore", "/plain/empty", "--to", "/restored")
	k.reads("/restored", []byte("in the trash"))
}

func openFolders(b *testbed.Bed, in func(string) string) {
	// A server would soon let this expire.
	store, err := bolt.Open(in("server/metadata.db"))
	b.Must(err)
	tree, err := namespace.Open(b.Context(), store, namespace.Options{})
	b.Must(err)
	pending, err := tree.Pending(b.Context(), core.User{Name: "gleaner"}, "/interrupted")
	b.Must(errors.Join(err, store.Close()))

	k := oldKeeper(b, in("tier"), "--benefactors", "0")
	k.Dir = in("server")
	k.Server.Start()
	var donors []*testbed.Process
	for i := range 3 {
		donors = append(donors, b.Start(testbed.Command{Args: []string{k.Program, "donate", in(fmt.Sprint("desk", i)), "--join", k.Token()}}))
	}
	k.AwaitOnline(3)
	for name, content := range fixtureFiles() {
		k.reads(name, content)
	}
	now := k.status()
	k.want(now.DurableReadBytes == 0 && pending.Version.Size == 3*chunkSize, "read from the tier: %d; the interrupted upload has %d", now.DurableReadBytes, pending.Version.Size)
	k.want(slices.ContainsFunc(now.Benefactors, func(n api.Benefactor) bool {
		return n.Name == "desk0" && n.Domain == "room0" && n.Space == 500*core.MiB
	}), "%+v", now.Benefactors)
	k.hasTheFixture()
	k.do("check", "--read-data")
	b.Run(k.Program, "status", "--token-file", in("token"), "--server", k.Cluster)
	k.want(!strings.Contains(k.Stderr(), "uptimes.json"), "the record of attendance was not read")
	staged := ask[stage.Report](k, "stage", "gleaner:/coded/f", b.Path("staged"), "--job", "k", "--cache", in("cache"), "--cache-threshold", "1KiB")
	k.want(staged.CacheBytes == 3*chunkSize, "the site cache gave %+v", staged)

	// With no tier and a benefactor gone, only the parity can give the file.
	b.Must(os.RemoveAll(in("tier/data")))
	for i, n := range donors[:2] {
		n.Stop()
		k.AwaitOnline(2)
		k.reads("/coded/f", fixtureFiles()["/coded/f"])
		b.Start(testbed.Command{Args: []string{k.Program, "donate", in(fmt.Sprint("desk", i))}})
		k.AwaitOnline(3)
	}
}

func openTier(b *testbed.Bed, in func(string) string) {
	k := oldKeeper(b, in("tier"), "--master-key", in("server/master.key"))
	k.want(k.recoverInto(k.Dir).Code == 0, "it cannot be recovered")
	k.Server.Start()
	k.hasTheFixture()
}

func openBackup(b *testbed.Bed, in func(string) string) {
	k := oldKeeper(b, in("tier"))
	k.do("restore", in("backup"))
	k.Server.Start()
	k.hasTheFixture()
}

func openTape(b *testbed.Bed, in func(string) string) {
	library := onTape(b)
	b.Run("cp", "-a", in("tape")+"/.", library.folder)
	k := prepareKeeper(b, library.place)
	k.want(k.recoverInto(k.Dir).Code == 0, "it cannot be recovered")
	b.Run("cp", in("recalls.json"), k.Dir)
	library.hold()
	k.Password = "not needed"
	k.Server.Start()
	k.want(k.status().Recalls == 1, "the recall was forgotten")
	library.release()
	k.want(k.cp("gleaner:/a", "-") == string(fixtureFiles()["/imported"]) && k.cp("gleaner:/b", "-") == string(fixtureFiles()["/secret/f"]), "the bundle's files differ")
}
