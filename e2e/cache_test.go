package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// Four benefactors of 8 MiB hold a quarter of 64 files of 2 MiB.
const cachedFiles, cachedSize, hotFiles = 64, 2 * core.MiB, 4

func TestAQuarterOfTheSpaceServesAllAndKeepsTheHotSet(t *testing.T) {
	t.Parallel()
	for _, behind := range []string{"tier", "origin", "tier under lru"} {
		t.Run(behind, func(t *testing.T) {
			b := newBed(t)
			web, eviction := b.Web(), map[bool]string{true: "lru", false: "lvct"}[behind == "tier under lru"]
			k := keepIn(b, inFolder(b), "--benefactors", "0", "--origin", web.URL(""), "--eviction", eviction)
			k.Donate(4, "--space", "8MiB")
			c := k.Login()
			for i := range uint64(cachedFiles) {
				if content := offer(b, web.Dir, fmt.Sprint(i), i, cachedSize); behind != "origin" {
					k.send(c, fmt.Sprint("STOR /", i), content)
				}
			}
			if behind == "origin" {
				k.do("import", "--lazy", web.URL(""), "gleaner:/")
			}
			k.settle()
			fetchedBy := func(from, to uint64) core.Bytes {
				before := k.status()
				for i := from; i < to; i++ {
					k.arrives(download(c, fmt.Sprint("RETR /", i)), synthetic(i, cachedSize))
				}
				after := k.settle()
				return after.DurableReadBytes + after.OriginReadBytes - before.DurableReadBytes - before.OriginReadBytes
			}
			for range 3 {
				fetchedBy(0, hotFiles)
			}
			scan, hot := fetchedBy(hotFiles, cachedFiles), fetchedBy(0, hotFiles)
			k.want(scan > 40*cachedSize && scan <= 66*cachedSize, "the scan fetched %d files' worth", scan/cachedSize)
			k.want((hot == 0) == (eviction == "lvct"), "the hot set then fetched %d bytes", hot)
			k.want(k.status().Health == "ok", "a cache is taken for a fault: %+v", k.status().Attention)
		})
	}
}

func TestAFileLargerThanTheCacheStreamsThrough(t *testing.T) {
	b := newBed(t)
	web := b.Web()
	content := offer(b, web.Dir, "f", 1, 48*core.MiB)
	k := keepIn(b, inFolder(b), "--benefactors", "0", "--origin", web.URL(""), "--replicas", "2")
	k.Donate(3, "--space", "6MiB")
	k.folderWith("/scratch", "--write", "scratch")
	scratch, pinned := k.write("/scratch/f", 2), k.write("/pinned", 3)
	k.do("pin", "/pinned")
	k.do("import", "--lazy", web.URL("f"), "gleaner:/f")
	for name, read := range map[string]func(to string){
		"curl":            func(to string) { k.Run("curl", "-sS", "-o", to, k.URL("/f")) },
		"globus-url-copy": func(to string) { k.Run("globus-url-copy", "-p", "4", k.URL("/f"), "file://"+to) },
		"cp":              func(to string) { k.cp("gleaner:/f", to) },
	} {
		got := b.Path("got")
		fetched := web.During(func() { read(got) })
		k.want(bytes.Equal(b.ReadFile(got), content) && fetched < 60*core.MiB, "%s: wrong bytes, or %d of them were fetched", name, fetched)
	}
	k.reads("/scratch/f", scratch)
	k.reads("/pinned", pinned)
	k.want(k.status().DurableReadBytes == 0, "a pinned file was evicted")
}

func TestErasureCodingOutlivesAnyTwoAndFallsBack(t *testing.T) {
	b := newBed(t)
	k, donors := keepOn(b, inFolder(b), 7, "--replicas", "3", "--grace", "1h")
	k.folderWith("/coded", "--erasure", "3+2")
	content := synthetic(1, 10*chunkSize+99) // four groups, of which the last has two chunks
	const shards = 11 + 4*2
	k.send(k.Login(), "STOR /coded/f", content)
	k.awaitReplicas(shards, donors...)
	k.Stop()
	k.Server.Start()
	k.AwaitOnline(7)
	kill := func(lost []*testbed.Benefactor, left int) {
		for _, n := range lost {
			n.Wipe()
		}
		k.AwaitOnline(left)
	}
	kill(donors[:2], 5)
	got := b.Path("got")
	k.Run("globus-url-copy", "-p", "4", k.URL("/coded/f"), "file://"+got)
	k.want(bytes.Equal(b.ReadFile(got), content), "a degraded read gave other bytes")
	for _, n := range k.status().Benefactors {
		if n.State != "online" {
			k.do("node", "forget", n.ID.String())
		}
	}
	k.settle()
	k.awaitReplicas(shards, donors[2:]...)
	kill(donors[2:4], 3) // only if repair gave each shard a benefactor of its own does this work
	k.reads("/coded/f", content)
	k.want(k.status().DurableReadBytes == 0, "the durable tier was read, though enough shards were left")
	kill(donors[4:6], 1)
	k.reads("/coded/f", content)
	k.want(k.status().DurableReadBytes > 0, "too few shards were left, and the durable tier was not read")
}

func TestEncryptedFilesAreSecretFromBenefactorsAndTheTier(t *testing.T) {
	b := newBed(t)
	web := b.Web()
	k, donors := keepOn(b, inFolder(b), 3, "--replicas", "2", "--origin", web.URL(""), "--chunk-size", "1MiB")
	k.folderWith("/secret", "--encrypt")
	k.folderWith("/secret/coded", "--erasure", "2+1")
	k.Login().Do("MKD /secret/tree", 257)
	content, local := bytes.Repeat([]byte("attack at dawn. "), 200_001), filepath.Join(web.Dir, "f")
	b.WriteFile(local, bytes.NewReader(content))
	k.Run("curl", "-sS", "-T", local, k.URL("/secret/curl"))
	k.Run("globus-url-copy", "-stripe", "-p", "2", "file://"+local, k.URL("/secret/striped"))
	k.Run("globus-url-copy", "-dp", "file://"+local, k.URL("/secret/coded/delayed"))
	k.cp(local, "gleaner:/secret/own")
	k.do("import", web.URL("f"), "gleaner:/secret/imported")
	k.send(k.Login(), "STOR /secret/appended", content[:1_500_000])
	k.send(k.Login(), "APPE /secret/appended", content[1_500_000:])
	names := []string{"curl", "striped", "coded/delayed", "own", "imported", "appended"}
	k.eventually("the parity is made", func() bool { return k.settle().FilesNotCoded == 0 })
	k.settle()
	stored := replicasOn(donors...)
	for _, name := range k.objects() {
		stored = append(stored, filepath.Join(k.folder, "data", name))
	}
	for _, path := range stored {
		held, _ := os.ReadFile(path) // a surplus may just have been trimmed
		k.want(!bytes.Contains(held, content[:16]), "%s is in clear", path)
	}

	donors[0].Wipe()
	k.AwaitOnline(2)
	for _, name := range names {
		k.reads("/secret/"+name, content)
		k.want(k.cp("gleaner:/secret/"+name, "-") == string(content), "cp of %s gave other bytes", name)
	}
	part := b.Path("part")
	k.Run("curl", "-sS", "-r", "1300001-1400000", "-o", part, k.URL("/secret/own"))
	k.want(bytes.Equal(b.ReadFile(part), content[1300001:1400001]), "a range gave other bytes")

	// One kept channel carries plain files from benefactors and encrypted ones from the server.
	k.do("policy", "set", "/secret/tree", "--encrypt=off")
	k.cp(local, "gleaner:/secret/tree/a")
	k.cp(local, "gleaner:/secret/tree/c")
	k.operate("cp", "gleaner:/secret/own", "gleaner:/secret/b")
	mover := k.Login()
	mover.Do("RNFR /secret/b", 350)
	mover.Do("RNTO /secret/tree/b", 250)
	tree := b.Folder("tree")
	k.Run("globus-url-copy", "-r", "-fast", "-p", "2", k.URL("/secret/tree/"), "file://"+tree+"/")
	for _, name := range []string{"a", "b", "c"} {
		b.Same(local, filepath.Join(tree, name))
	}

	key := b.Path("master.key")
	k.eventually("the journal is current", func() bool { return k.status().JournalCurrent })
	b.WriteFile(key, bytes.NewReader(b.ReadFile(k.status().MasterKey)))
	rescued := b.Path("rescued")
	k.Try(systemPython, filepath.Join(k.Source(), "examples", "rescue", "rescue.py"), k.folder, rescued, key)
	b.Same(local, filepath.Join(rescued, "secret", "appended"))
	next, printed := k.recovered()
	_, code := download(next.Login(), "RETR /secret/own")()
	k.want(code/100 == 4 && next.warns("master.key") && bytes.Contains([]byte(printed), []byte("master.key")), "with no key: reply %d; recover printed %s", code, printed)
	b.WriteFile(filepath.Join(next.Dir, "master.key"), bytes.NewReader(b.ReadFile(key)))
	next.reads("/secret/appended", content)
}

// systemPython is the one that sees the distribution's packages.
const systemPython = "/usr/bin/python3"

func TestOnlyWhatCannotBeEvictedFillsAStore(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b), "--benefactors", "0", "--replicas", "1", "--high-water", "99%", "--low-water", "98%")
	k.Donate(1, "--space", "32MiB")
	c := k.Login()
	for i := range uint64(61) { // small files, since what is in flight may count twice until the next heartbeat
		k.send(c, fmt.Sprint("STOR /", i), synthetic(i, 512*core.KiB))
	}
	now := k.settle()
	k.eventually("less than a twentieth is free", func() bool {
		now = k.status()
		return now.Benefactors[0].Used >= now.Bytes && now.Benefactors[0].Free < 32*core.MiB/20
	})
	k.want(now.Health == "ok" && now.EvictableBytes == now.Bytes, "a full cache has the status %+v", now)
	k.do("pin", "/")
	k.eventually("the pinned files fill the store", func() bool {
		now = k.status()
		return now.EvictableBytes == 0 && len(now.Attention) == 1 && now.Attention[0].Problem == "The benefactors are nearly full."
	})
}
