package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// lossOf waits until the status names a file, and returns what it says.
func (k keeper) lossOf(path api.Path, lost bool) (loss api.Loss) {
	k.Helper()
	k.eventually("the status names "+string(path), func() bool {
		now := k.status()
		i := slices.IndexFunc(now.Named, func(l api.Loss) bool { return l.Path == path && l.Lost == lost })
		if i >= 0 {
			loss = now.Named[i]
			k.want(now.Health != api.Well, "health is ok beside %+v", loss)
		}
		return i >= 0
	})
	return loss
}

func (k keeper) awaitHealth() {
	k.Helper()
	k.eventually("health is ok", func() bool { return k.status().Health == api.Well })
}

// fill writes three times what a store of 4 MiB holds.
func (k keeper) fill() {
	k.Helper()
	c := k.Login()
	for i := range uint64(12) {
		k.send(c, fmt.Sprint("STOR /filler", i), synthetic(100+i, keptSize))
	}
}

func TestKeepEvictionMendsARottenObjectFirst(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*testbed.Bed) place{"folder": inFolder, "tape": func(b *testbed.Bed) place { return onTape(b).place }} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			k := keepIn(b, open(b), "--benefactors", "0", "--replicas", "1", "--eviction", "lru")
			k.Donate(1, "--space", "4MiB")
			content := k.write("/f", 1)
			k.settle()
			k.flipBit(k.object(content))
			k.fill()
			k.reads("/f", content)
			k.awaitHealth()
			k.do("check", "--read-data")
		})
	}
}

func TestKeepAnOriginIsReadBeforeEviction(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"archived", "altered", "removed"} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			web := b.Web()
			k := keepIn(b, inFolder(b), "--benefactors", "0", "--replicas", "1", "--eviction", "lru", "--origin", web.URL(""))
			k.Donate(1, "--space", "4MiB")
			content, path := offer(b, web.Dir, "f", 1, keptSize), filepath.Join(web.Dir, "f")
			k.do("import", web.URL("f"), "gleaner:/f")
			switch name {
			case "archived":
				archive := testbed.NewArchive()
				archive.Lifecycle("/f")
				web.Inject(archive.Fault)
			case "altered":
				info, err := os.Stat(path)
				b.Must(err)
				k.flipBit(path)
				b.Must(os.Chtimes(path, info.ModTime(), info.ModTime()))
			default:
				b.Must(os.Remove(path))
			}
			k.fill()
			k.want(strings.Contains(k.lossOf("/f", false).Cause, "origin"), "the status is %+v", k.status())
			k.reads("/f", content)
			k.do("policy", "set", "/", "--imports", "durable")
			k.awaitHealth()
			k.want(k.object(content) != "", "the import was not flushed")
		})
	}
}

func TestKeepALossIsShownUntilItIsMendedOrDeleted(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, inFolder(b), 1, "--grace", "0s")
	k.folderWith("/scratch", "--write", "scratch")
	rotten, missing := k.write("/rotten", 1), k.write("/missing", 2)
	k.write("/scratch/f", 3)
	k.settle()
	rottenObject, missingObject := k.object(rotten), k.object(missing)
	k.flipBit(rottenObject)
	b.Must(os.Remove(missingObject))
	all[0].Wipe()
	k.AwaitOnline(0)
	k.do("node", "forget", k.status().Benefactors[0].ID.String())
	k.Donate(1)
	for path, cause := range map[api.Path]string{"/rotten": "damaged", "/missing": "missing", "/scratch/f": "no benefactor has it"} {
		k.want(strings.Contains(k.lossOf(path, true).Cause, cause), "%s: the status is %+v", path, k.status())
		_, code := download(k.Login(), "RETR "+string(path))()
		k.want(code/100 == 4, "RETR %s gave %d", path, code)
	}

	k.Stop()
	k.Server.Start()
	k.want(k.status().FilesLost == 3, "after a restart the status is %+v", k.status())
	k.AwaitOnline(1)
	k.lossOf("/rotten", true)
	k.want(k.warns("/rotten") && len(ask[api.CheckReply](k, "check", "--at-risk").Damage.Items) == 3, "the status is %+v", k.status())

	k.Login().Do("DELE /scratch/f", 250)
	b.WriteFile(missingObject, bytes.NewReader(missing)) // noticed with no help
	k.eventually("one file is lost", func() bool { return k.status().FilesLost == 1 })
	b.WriteFile(rottenObject, bytes.NewReader(rotten))
	k.try("check")
	k.awaitHealth()
	k.reads("/rotten", rotten)
	k.reads("/missing", missing)
}

func TestKeepARestartDoesNotHideADamagedLastReplica(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, noPlace(), 1)
	content, replica := k.write("/f", 1), all[0].Chunks()[0]
	k.flipBit(replica)
	_, code := download(k.Login(), "RETR /f")()
	k.want(code/100 == 4, "RETR gave %d", code)
	k.lossOf("/f", true)
	restart := func() {
		k.Stop()
		k.Server.Start()
		k.rejoin(all)
	}
	restart()
	k.eventually("the replica has been read again", func() bool {
		now := k.status()
		k.want(now.FilesLost == 1, "the status is %+v", now)
		return now.DamagedReplicas > 0
	})
	k.flipBit(replica)
	restart()
	k.awaitHealth()
	k.reads("/f", content)
}

func TestKeepAFileIsPiecedTogether(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, inFolder(b), 1)
	content := k.write("/f", 1)
	k.settle()
	k.flipBit(k.object(content)) // in the second chunk
	for _, replica := range all[0].Chunks() {
		if !bytes.HasPrefix(b.ReadFile(replica), content[chunkSize:2*chunkSize]) {
			b.Must(os.Remove(replica))
		}
	}
	wantFailure(b, k.try("check", "--read-data"), 1, "damage")
	k.eventually("the object is whole", func() bool { return k.object(content) != "" })
	k.awaitHealth()
}

// forge changes a block and keeps its CRC32C, by adding that checksum's polynomial.
func (k keeper) forge(path string) {
	content := k.ReadFile(path)
	before := checksum.CRC32C(content)
	for i, x := range []byte{0xf1, 0x76, 0xec, 0x05, 0x01} {
		content[100+i] ^= x
	}
	k.want(checksum.CRC32C(content) == before, "the change shows in the CRC32C")
	k.Must(os.WriteFile(path, content, 0o600))
}

func TestKeepTheSHA256CatchesWhatKeepsItsCRC(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, inFolder(b), 2)
	content := k.write("/f", 1)
	k.settle()
	object, replica := k.object(content), all[0].Chunks()[0]
	good := b.ReadFile(replica)
	for _, paths := range [][]string{{replica}, {object}, {replica, object}} {
		for _, path := range paths {
			k.forge(path)
		}
		wantFailure(b, k.try("check", "--read-data"), 1, "damage")
		k.eventually("all is mended", func() bool {
			now, _ := os.ReadFile(replica) // it may be away for a moment
			return bytes.Equal(now, good) && k.object(content) != ""
		})
		k.settle()
		k.awaitHealth()
		k.do("check", "--read-data")
	}

	k.forge(replica)
	k.forge(all[1].Chunks()[0])
	b.Must(os.Remove(object))
	k.try("check") // the flush that follows finds the rest
	k.want(strings.Contains(k.lossOf("/f", true).Cause, "altered"), "the status is %+v", k.status())
	_, code := download(k.Login(), "RETR /f")()
	k.want(code/100 == 4 && len(k.objects()) == 0, "altered bytes were served (%d) or flushed (%q)", code, k.objects())
}

func TestKeepTheScrubOnlySamplesABucket(t *testing.T) {
	b := newBed(t)
	bucket, _ := inBucket(b)
	k, _ := keepOn(b, bucket, 1, "--scrub-every", "1s", "--scrub-sample", "0%")
	kept, missing := k.write("/kept", 1), k.write("/missing", 2)
	k.settle()
	for range 2 { // the second time, a whole pass has gone by
		b.Must(os.Remove(k.object(missing)))
		k.eventually("the object is back", func() bool { return k.object(missing) != "" })
		k.settle()
	}
	k.want(k.status().DurableReadBytes == 0, "the scrub read the bucket")
	k.flipBit(k.object(kept))
	wantFailure(b, k.try("check", "--read-data"), 1, "damage")
}

func TestKeepAFileThatFailsEveryFlushIsNamed(t *testing.T) {
	b := newBed(t)
	bucket, proxy := inBucket(b)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPut && r.ContentLength >= int64(keptSize) {
			http.Error(w, "refused", http.StatusForbidden)
			return
		}
		pass.ServeHTTP(w, r)
	})
	k := keepIn(b, bucket)
	k.write("/refused", 1)
	k.lossOf("/refused", false)
	k.send(k.Login(), "STOR /small", []byte("taken"))
	k.eventually("the other is flushed", func() bool { return k.status().FilesNotDurable == 1 })
	k.lossOf("/refused", false)
	k.want(k.warns("/refused") && strings.Contains(k.do("check", "--at-risk"), "/refused"), "the status is %+v", k.status())
	proxy.Inject(nil)
	k.awaitHealth()
}

func TestKeepABucketsChecksumSparesTheRead(t *testing.T) {
	b := newBed(t)
	bucket, _ := inBucket(b)
	k, all := keepOn(b, bucket, 1)
	k.write("/f", 1)
	k.settle()
	k.Login().Do("DELE /f", 250)
	k.awaitReplicas(0, all...)
	now := k.status()
	k.want(now.DurableProofBytes+now.DurableReadBytes == 0, "the bucket was read: %+v", now)
}

func TestKeepChecksCoverEncryptedAndCodedFiles(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, inFolder(b), 3)
	k.folderWith("/secret", "--encrypt")
	k.folderWith("/coded", "--erasure", "2+1")
	secret := k.write("/secret/f", 1)
	k.settle()
	replica := all[0].Chunks()[0]
	good := b.ReadFile(replica)
	coded := k.write("/coded/f", 2)
	k.awaitReplicas(3*keptChunks+keptChunks*3/2, all...)
	k.settle()
	k.do("check", "--read-data")

	k.forge(replica)
	k.forge(k.object(coded))
	found := ask[api.CheckReply](k, "check", "--read-data").Damage.Items
	k.want(len(found) == 2, "the check found %+v", found)
	k.eventually("both are mended", func() bool {
		now, _ := os.ReadFile(replica) // it may be away for a moment
		return bytes.Equal(now, good) && k.object(coded) != ""
	})
	k.awaitHealth()
	k.reads("/secret/f", secret)
}
