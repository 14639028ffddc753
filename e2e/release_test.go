package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// Each release in scripts/releases.txt is built from git's history, and run beside today's server.
func TestReleasesKeepWorking(t *testing.T) {
	for _, release := range newBed(t).Releases() {
		for name, run := range map[string]func(*testbed.Bed, string){
			"its store is served": serveReleasedStore, "its store is recovered": recoverReleasedStore, "its programs join a new store": joinWithRelease,
		} {
			t.Run(release.String()+"/"+name, func(t *testing.T) {
				b := newBed(t)
				run(b, release.Program(b))
			})
		}
	}
}

// releasedStore was made by a release's server and benefactors.
type releasedStore struct {
	keeper
	released string
	donors   []*testbed.Benefactor
	files    map[string][]byte
	trashed  []byte
	// token is an operator's.
	token string
}

// writeReleasedStore stores one file of each kind, and stops the server. The benefactors go on.
func writeReleasedStore(b *testbed.Bed, released string) releasedStore {
	web := b.Web()
	k := prepareKeeper(b, inFolder(b), "--origin", web.URL(""))
	k.AddFlags("--benefactors", "0", "--replicas", "2")
	k.Program = released
	k.Server.Start()
	s := releasedStore{keeper: k, released: released, donors: k.Donate(3), files: map[string][]byte{"/imported": synthetic(1, keptSize)}, token: b.Path("token")}
	b.WriteFile(filepath.Join(web.Dir, "f"), bytes.NewReader(s.files["/imported"]))
	k.do("import", web.URL("f"), "gleaner:/imported")
	s.addFolders()
	s.addFiles("old", 10)
	s.trashed = k.write("/plain/trashed", 2)
	k.Login().Do("DELE /plain/trashed", 250)
	b.WriteFile(s.token, strings.NewReader(k.do("token", "--operator")))
	k.settle()
	k.Stop()
	k.Program = gleaner.Path(b)
	return s
}

func (s releasedStore) addFolders() {
	s.Login().Do("MKD /plain", 257)
	s.folderWith("/coded", "--erasure", "2+1")
	s.folderWith("/secret", "--encrypt")
}

func (s releasedStore) addFiles(name string, seed uint64) {
	for i, folder := range []string{"/plain/", "/coded/", "/secret/"} {
		s.files[folder+name] = s.write(folder+name, seed+uint64(i))
	}
	s.eventually("the parity is made", func() bool { return s.status().FilesNotCoded == 0 })
}

func (s releasedStore) readsAll() {
	s.Helper()
	for name, content := range s.files {
		s.reads(name, content)
	}
}

func (s releasedStore) hasItsTrashAndPolicies() {
	s.do("trash", "restore", "/plain/trashed")
	s.reads("/plain/trashed", s.trashed)
	s.want(strings.Contains(s.do("policy", "show", "/coded"), "2+1"), "the erasure code is forgotten")
	secret := s.write("/secret/later", 3)
	s.settle()
	s.want(s.object(secret) == "", "a new file in the encrypted folder reached the tier in clear")
}

// servesTheReleasedClient runs the release's cp, ls and status, as from another machine.
func (s releasedStore) servesTheReleasedClient() {
	client := func(args ...string) string {
		s.Helper()
		return s.Run(append(append([]string{s.released}, args...), "--server", s.Cluster, "--token-file", s.token)...).Stdout
	}
	sent := synthetic(4, someSize)
	local := s.Path("sent")
	s.WriteFile(local, bytes.NewReader(sent))
	for _, name := range []string{"/plain/sent", "/secret/sent"} {
		client("cp", local, "gleaner:"+name)
		s.files[name] = sent
	}
	client("cp", "--private", local, "gleaner:/plain/private")
	s.files["/plain/private"] = sent
	for name, content := range s.files {
		s.want(client("cp", "gleaner:"+name, "-") == string(content), "the released cp read %s wrongly", name)
	}
	s.want(strings.Contains(client("ls", "gleaner:/plain"), "sent"), "the released ls does not show the file")
	var status testbed.Status
	s.Must(json.Unmarshal([]byte(client("status", "--json")), &status))
	s.want(status.BenefactorsOnline == len(s.donors) && status.Files >= len(s.files), "the released status is %+v", status)
	s.want(client("status") != "" && s.Run(s.released, "ls", "gleaner:/", "--dir", s.Dir).Stdout != "", "the released commands printed nothing")
	s.readsAll()
}

// serveReleasedStore upgrades the server alone.
func serveReleasedStore(b *testbed.Bed, released string) {
	s := writeReleasedStore(b, released)
	s.Server.Start()
	s.AwaitOnline(len(s.donors))
	s.readsAll()
	s.hasItsTrashAndPolicies()
	s.addFiles("new", 20)
	s.servesTheReleasedClient()
	s.settle()
	s.do("check", "--read-data")
	s.want(!s.status().Frozen, "the upgrade froze the store")

	// Today's benefactor takes over a folder that the release filled.
	s.donors[0].Stop()
	s.AwaitOnline(len(s.donors) - 1)
	s.donors[0].Restart()
	s.AwaitOnline(len(s.donors))
	s.readsAll()
	s.do("check", "--read-data")
}

// recoverReleasedStore keeps only the durable tier and the master key.
func recoverReleasedStore(b *testbed.Bed, released string) {
	s := writeReleasedStore(b, released)
	for _, n := range s.donors {
		n.Wipe()
	}
	key := s.copyOf(filepath.Join(s.Dir, "master.key"))
	b.Must(os.RemoveAll(s.Dir))
	s.AddFlags("--master-key", key, "--grace", "1s")
	recovered := s.recoverInto(s.Dir)
	s.want(recovered.Code == 0, "recover gave %+v", recovered)
	s.Server.Start()
	s.Donate(len(s.donors))
	s.readsAll()
	s.hasItsTrashAndPolicies()
	s.do("check", "--read-data")
}

// joinWithRelease gives the release's programs tokens from today's server, and has its benefactors repair and restore.
func joinWithRelease(b *testbed.Bed, released string) {
	k := keepIn(b, inFolder(b), "--benefactors", "0", "--replicas", "2", "--grace", "1s")
	s := releasedStore{keeper: k, released: released, files: map[string][]byte{}, token: b.Path("token")}
	donate := func(n int) {
		for range n {
			dir := b.Folder("benefactor")
			process := b.Start(testbed.Command{Args: []string{released, "donate", dir, "--join", k.Token(), "--space", "1GiB", "--name", filepath.Base(dir)}})
			s.donors = append(s.donors, &testbed.Benefactor{Process: process, Dir: dir})
		}
		k.AwaitOnline(len(s.donors))
	}
	lose := func(n int) {
		for _, donor := range s.donors[:n] {
			donor.Kill()
		}
		s.donors = s.donors[n:]
		k.AwaitOnline(len(s.donors))
	}
	donate(3)
	b.WriteFile(s.token, strings.NewReader(k.do("token", "--operator")))
	s.addFolders()
	s.addFiles("new", 20)
	s.servesTheReleasedClient()
	direct := b.Path("direct")
	b.Run("globus-url-copy", "-p", "2", k.URL("/plain/new"), "file://"+direct)
	k.want(bytes.Equal(b.ReadFile(direct), s.files["/plain/new"]), "the released benefactors sent other bytes")

	for _, lost := range []int{1, 3} {
		k.settle()
		lose(lost)
		donate(lost)
		s.readsAll()
		k.eventually(fmt.Sprint("the loss of ", lost, " is mended"), func() bool {
			now := k.status()
			return now.ChunksUnderReplicated+now.ChunksUnavailable == 0
		})
	}
}
