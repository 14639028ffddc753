package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func (k keeper) recoverInto(dir string, flags ...string) testbed.Result {
	return k.Try(append([]string{k.Program, "recover", "--dir", dir, "--durable", k.url}, flags...)...)
}

// recovered loses the server's folder, and starts another server from the tier.
func (k keeper) recovered(flags ...string) (next keeper, printed string) {
	k.Helper()
	k.Kill()
	k.Must(os.RemoveAll(k.Dir))
	next, printed = k.copied(flags...)
	next.Server.Start()
	return next, printed
}

// rescue runs the example script on a tier's folder, and returns the tree that it made.
func (k keeper) rescue(tier string) string {
	k.Helper()
	tree := k.Path("rescued")
	k.Run("python3", filepath.Join(k.Source(), "examples", "rescue", "rescue.py"), tier, tree)
	return tree
}

// plant makes a tree with a history, and returns its files.
func (k keeper) plant() map[string][]byte {
	c := k.Login()
	for _, dir := range []string{"/old", "/old/sub", "/empty", "/removed"} {
		c.Do("MKD "+dir, 257)
	}
	files := map[string][]byte{}
	for i, name := range []string{"big", "nothing", `sp ace;"q"\%41`, "caf\xe9", "日本語", "-rf", "sub/deep", "deleted", "replaced", "grown"} {
		size := map[string]core.Bytes{"big": keptSize, "nothing": -core.Bytes(i)}[name] + core.Bytes(i)
		files["/new/"+name] = synthetic(uint64(i), size)
		k.send(c, "STOR /old/"+name, files["/new/"+name])
	}
	k.do("user", "add", "bob", "--groups", "lab", "--quota", "1GB")
	k.do("policy", "set", "/old/sub", "--replicas", "2", "--stripe-width", "5")
	k.settle() // so that what follows is in later segments

	files["/new/replaced"], files["/new/grown"] = []byte("newer"), append(files["/new/grown"], "more"...)
	k.send(c, "STOR /old/replaced", []byte("newer"))
	k.send(c, "APPE /old/grown", []byte("more"))
	delete(files, "/new/deleted")
	for _, command := range []string{
		"DELE /old/deleted", "RMD /removed", "SITE CHMOD 640 /old/big", "SITE CHMOD 2750 /empty",
		"SITE CHOWN bob /old/big", "SITE CHGRP lab /old/big", "MFMT 19991231235958 /old/big",
	} {
		c.Do(command, 2)
	}
	c.Do("RNFR /old", 350)
	c.Do("RNTO /new", 250)
	k.settle()
	return files
}

// describe returns all that users and operators can learn of a tree.
func (k keeper) describe() string {
	c := k.Login()
	var lines []string
	for dirs := []string{"/"}; len(dirs) > 0; dirs = dirs[1:] {
		listing, code := download(c, "MLSD "+dirs[0])()
		k.want(code == 226, "MLSD %s: %d", dirs[0], code)
		for line := range strings.Lines(string(listing)) {
			facts, name, _ := strings.Cut(strings.TrimRight(line, "\r\n"), " ")
			path := dirs[0] + name
			if kind := strings.ToLower(facts); strings.Contains(kind, "type=dir;") {
				dirs = append(dirs, path+"/")
			} else if strings.Contains(kind, "type=file;") {
				facts += c.Do("CKSM ADLER32 0 -1 "+path, 213) + " " + c.Do("CKSM MD5 0 -1 "+path, 213)
			}
			lines = append(lines, fmt.Sprintf("%q %s\n", path, facts))
		}
	}
	return strings.Join(lines, "") + k.do("policy", "list", "--json") + k.do("trash", "list", "--json") + k.do("user", "list")
}

func (k keeper) fingerprint() (sums []string) {
	for _, name := range k.Files(k.folder) {
		sums = append(sums, fmt.Sprintf("%s %x", name, sha256.Sum256(k.ReadFile(filepath.Join(k.folder, name)))))
	}
	return sums
}

func TestKeepTheDurableTierAloneRebuildsTheStore(t *testing.T) {
	t.Parallel()
	for name, open := range everyPlace() {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k := keepIn(b, open(b))
			files := k.plant()
			before := k.describe()
			k.want(strings.Contains(before, "=19991231235958") && strings.Contains(before, "=bob;"), "the listing lacks facts:\n%s", before)

			tree := k.rescue(k.folder)
			k.want(len(b.Files(tree)) == len(files), "the script rescued %q", b.Files(tree))
			for path, content := range files {
				k.want(bytes.Equal(b.ReadFile(tree+path), content), "the script rescued other bytes for %q", path)
			}
			big, err := os.Stat(tree + "/new/big")
			k.want(err == nil && big.Mode() == 0o640 && big.ModTime().Unix() == 946684798, "the script made %+v: %v", big, err)
			b.Run("test", "-d", tree+"/empty")

			k, _ = k.recovered() // the built-in benefactors go with the folder
			after := k.describe()
			k.want(after == before, "before:\n%s\nafter:\n%s", before, after)
			k.do("trash", "restore", "/old/deleted", "--to", "/back")
			files["/back"] = synthetic(7, 7)
			for path, content := range files {
				k.reads(path, content)
			}
			k.write("/later", 1)
			k.want(!k.settle().Frozen, "deletion is frozen after a recovery")
		})
	}
}

func TestKeepSurvivorsAreAdoptedWithoutDurableReads(t *testing.T) {
	b := newBed(t)
	k, survivors := keepOn(b, inFolder(b), 2)
	k.folderWith("/tmp", "--write", "scratch")
	content, scratch := k.write("/f", 1), k.write("/tmp/f", 2)
	k.settle()
	replicas := replicasOn(survivors...)

	k, printed := k.recovered("--benefactors", "0", "--replicas", "2")
	k.want(strings.Contains(printed, "/tmp/f"), "recover did not name the file that the tier lacks:\n%s", printed)
	for _, n := range survivors {
		n.Kill()
		b.Start(testbed.Command{Args: []string{k.Program, "donate", n.Dir, "--join", k.Token()}})
	}
	k.AwaitOnline(2)
	k.reads("/f", content)
	k.reads("/tmp/f", scratch)
	now := k.settle()
	k.want(now.DurableReadBytes+now.RepairBytes == 0 && !now.Frozen && now.BenefactorsOffline == 0, "the status is %+v", now)
	k.want(slices.Equal(replicasOn(survivors...), replicas), "the replicas changed")
}

func TestKeepRecoverStopsAtDamageUnlessToldToSkipIt(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	var contents [][]byte
	for i := range 3 {
		contents = append(contents, k.write(fmt.Sprint("/file", i), uint64(i)))
		k.settle()
	}
	k.Stop()
	for name, harm := range map[string]func(keeper, string){
		"damaged": keeper.flipBit,
		"missing": func(k keeper, path string) { k.Must(os.Remove(path)) },
	} {
		t.Run(name, func(t *testing.T) {
			b, folder := testbed.New(t), k.copyOf(k.folder)
			next := prepareKeeper(b, place{"file://" + folder, folder})
			segments, _ := filepath.Glob(folder + "/journal/segment-*")
			segment := segments[slices.IndexFunc(segments, func(s string) bool { return bytes.Contains(b.ReadFile(s), []byte("/file1")) })]
			harm(next, segment)
			before := next.fingerprint()

			got := next.recoverInto(next.Dir)
			wantFailure(b, got, 1, "--skip-damaged")
			wantFailure(b, got, 1, filepath.Base(segment))
			script := b.Try("python3", filepath.Join(b.Source(), "examples", "rescue", "rescue.py"), folder, b.Path("tree"))
			wantFailure(b, script, 1, filepath.Base(segment))
			got = next.recoverInto(next.Dir, "--skip-damaged")
			next.want(got.Code == 0, "recover: %+v", got)
			next.want(slices.Equal(next.fingerprint(), before), "recover changed the tier")
			wantFailure(b, next.recoverInto(next.Dir), 1, "new folder")

			next.Password = k.Password
			next.Server.Start()
			next.reads("/file0", contents[0])
			next.reads("/file2", contents[2])
			next.do("check", "--delete-orphans")
			next.want(next.object(contents[1]) != "", "the file whose name was lost has been deleted")
			next.Stop()
			got = next.recoverInto(b.Path("again"))
			next.want(got.Code == 0, "the journal was not written anew: %+v", got)
		})
	}
}

func TestKeepTwoStoresCannotShareAPlace(t *testing.T) {
	b := newBed(t)
	bucket, _ := inBucket(b)
	k := keepIn(b, bucket)
	k.write("/f", 1)
	k.settle()
	k.Stop()
	before := k.fingerprint()

	// This is also a server whose metadata has been emptied.
	got := b.Start(prepareKeeper(b, bucket).Command()).Wait()
	wantFailure(b, got, 1, "belongs to another store")
	wantFailure(b, got, 1, "gleaner recover")
	k.want(slices.Equal(k.fingerprint(), before), "the second store changed the tier")

	k.place = inFolder(b)
	wantFailure(b, k.try("serve", "--durable", k.url, "--ftp", k.FTP, "--http", k.HTTP, "--cluster", k.Cluster), 1, "not the durable tier")
	wantFailure(b, k.recoverInto(b.Path("new")), 1, "no store's durable tier")
}
