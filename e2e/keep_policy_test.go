package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func bucketIsDown(w http.ResponseWriter, r *http.Request, _ http.Handler) {
	testbed.Refuse(w, r, http.StatusServiceUnavailable, "ServiceUnavailable")
}

func TestKeepReplicasAndWidthFollowThePolicy(t *testing.T) {
	k, all := keepOn(newBed(t), noPlace(), 3)
	k.folderWith("/d", "--replicas", "1", "--stripe-width", "2")
	content := k.write("/d/f", 1)
	held := []int{len(all[0].Chunks()), len(all[1].Chunks()), len(all[2].Chunks())}
	slices.Sort(held)
	k.want(slices.Equal(held, []int{0, keptChunks / 2, keptChunks / 2}), "one replica at width 2 lies as %v", held)

	k.do("policy", "set", "/d", "--replicas", "3")
	k.awaitReplicas(3*keptChunks, all...)
	k.do("policy", "set", "/d", "--replicas", "2")
	k.awaitReplicas(2*keptChunks, all...)
	k.Login().Do("MKD /e", 257)
	c := k.Login()
	c.Do("RNFR /d/f", 350)
	c.Do("RNTO /e/f", 250)
	k.awaitReplicas(3*keptChunks, all...)
	k.reads("/e/f", content)
	wantFailure(k.Bed, k.try("policy", "set", "/d", "--write", "pessimistic"), 1, "need a durable tier")
}

func TestKeepPessimisticMeansDurableAtThe226(t *testing.T) {
	b := newBed(t)
	bucket, proxy := inBucket(b)
	k := keepIn(b, bucket, "--recall-wait", "2s")
	k.folderWith("/safe", "--write", "pessimistic")
	content := k.write("/safe/f", 1)
	k.Freeze()
	then := k.copyOf(k.folder)
	k.Thaw()
	b.Same(k.object(content), filepath.Join(k.rescue(then), "safe", "f"))

	proxy.Inject(bucketIsDown)
	code, text := upload(k.Login(), "STOR /safe/f", synthetic(2, keptSize))
	k.want(code/100 == 4, "with S3 down: %d %s", code, text)
	k.reads("/safe/f", content)
	k.write("/optimistic", 3)
}

func TestKeepScratchIsNotFlushedAndExpires(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, inFolder(b), 1)
	k.folderWith("/tmp", "--write", "scratch")
	k.write("/tmp/stays", 1)
	moved, plain := k.write("/tmp/moves", 2), k.write("/plain", 3)
	k.settle()
	k.want(len(k.objects()) == 1 && k.object(plain) != "", "the tier has %q", k.objects())

	c := k.Login()
	for _, move := range [][2]string{{"/tmp/moves", "/moved"}, {"/plain", "/tmp/plain"}} {
		c.Do("RNFR "+move[0], 350)
		c.Do("RNTO "+move[1], 250)
	}
	k.do("policy", "set", "/tmp", "--lifetime", "1s")
	k.awaitReplicas(2*keptChunks, all...)
	c.Do("SIZE /tmp/stays", 550)
	k.settle()
	k.want(len(k.objects()) == 2 && k.object(moved) != "", "the tier has %q", k.objects())
	k.reads("/moved", moved)
	k.reads("/tmp/plain", plain)
}

func TestKeepABacklogSlowsAndThenRefusesWriters(t *testing.T) {
	b := newBed(t)
	bucket, proxy := inBucket(b)
	k := keepIn(b, bucket, "--max-backlog", "512KiB", "--recall-wait", "3s", "--durable-write-budget", "8Mbps")
	k.write("/first", 1)
	k.write("/second", 2)
	k.want(k.status().DurableWriteBytes > keptSize/2, "a writer over the bound did not wait for the flush")
	k.settle()

	proxy.Inject(bucketIsDown)
	k.write("/third", 3)
	k.eventually("the flush has failed", func() bool { return k.warns("not reaching the durable tier") })
	code, text := upload(k.Login(), "STOR /refused", synthetic(4, keptSize))
	k.want(code == 451 && strings.Contains(text, "durable tier"), "over the bound, with S3 down: %d %s", code, text)
	k.want(k.warns("Uploads are being slowed"), "the status is %+v", k.status())

	proxy.Inject(nil)
	k.settle()
	k.write("/refused", 4)
}

func TestKeepReplicasAreSpreadOverDomains(t *testing.T) {
	k := keepIn(newBed(t), noPlace(), "--benefactors", "0", "--replicas", "2", "--grace", "1s")
	var all []*testbed.Benefactor
	for i, room := range []string{"east", "east", "east", "west", "west"} {
		all = append(all, k.Donate(1, "--domain", room, "--listen", benefactorHost(i)+":0")...) // a machine each
	}
	east, west := all[:3], all[3:]
	k.write("/f", 1)
	k.awaitReplicas(keptChunks, east...)
	k.awaitReplicas(keptChunks, west...)
	west[0].Wipe()
	k.awaitReplicas(keptChunks, west[1])
	k.awaitReplicas(keptChunks, east...)
}

func TestKeepMostSpacePlacesRepairsOnTheRoomiest(t *testing.T) {
	k, first := keepOn(newBed(t), noPlace(), 1, "--placement", "most-space")
	k.write("/f", 1)
	small, roomy := k.Donate(1, "--space", "64MiB"), k.Donate(1)
	k.do("policy", "set", "/", "--replicas", "2")
	k.awaitReplicas(2*keptChunks, first[0], small[0], roomy[0])
	k.want(len(small[0].Chunks()) == 0, "the small benefactor got %q", small[0].Chunks())
}

func TestKeepNodesAreDrainedForgottenAndRevoked(t *testing.T) {
	k := keepIn(newBed(t), noPlace(), "--benefactors", "0", "--replicas", "2", "--grace", "1h")
	named := func(name string) *testbed.Benefactor { return k.Donate(1, "--name", name)[0] }
	listed := func() (nodes []string) {
		for _, n := range ask[[]api.Benefactor](k, "node", "list") {
			nodes = append(nodes, fmt.Sprint(n.Name, " ", n.State, " ", n.Replicas, " ", n.Draining))
		}
		slices.Sort(nodes)
		return nodes
	}
	a, b := named("a"), named("b")
	content := k.write("/f", 1)
	c := named("c")

	k.do("node", "drain", "a")
	k.awaitReplicas(0, a)
	k.want(slices.Equal(listed(), []string{"a online 0 true", "b online 4 false", "c online 4 false"}), "after a drain: %q", listed())
	k.do("node", "undrain", "a")

	wantFailure(k.Bed, k.try("node", "forget", "b"), 1, "is online")
	wantFailure(k.Bed, k.try("node", "drain", "nobody"), 1, "no benefactor has that name")
	b.Kill()
	k.AwaitOnline(2)
	k.do("node", "forget", "b")
	k.awaitReplicas(keptChunks, a)
	k.want(len(listed()) == 2, "after forgetting: %q", listed())

	d := named("d")
	k.do("node", "revoke", "c")
	k.awaitReplicas(keptChunks, d)
	k.Stop()
	k.Server.Start()
	c.Kill()
	c.Restart()
	k.eventually("the revoked benefactor is told", func() bool { return strings.Contains(c.Stderr(), "revoked") })
	k.reads("/f", content)
	k.AwaitOnline(2)
}

func TestKeepTheTrashUndoesAFailedOverwriteAndADelete(t *testing.T) {
	b := newBed(t)
	k, all := keepOn(b, inFolder(b), 1)
	first := k.write("/f", 1)
	second := k.write("/f", 2)

	// As UberFTP does: the overwrite fails, and it deletes the destination.
	c := k.Login()
	c.Do(fmt.Sprint("ALLO ", int64(keptSize)), 200)
	code, text := upload(c, "STOR /f", []byte("short"))
	k.want(code >= 400, "a short upload: %d %s", code, text)
	c.Do("DELE /f", 250)
	trash := ask[api.List[api.Trashed]](k, "trash", "list").Items
	k.want(len(trash) == 2 && trash[1].Path == "/f" && trash[1].By == "gleaner", "the trash has %+v", trash)
	k.settle()
	k.eventually("the trash takes no room on benefactors", func() bool { return len(replicasOn(all...)) < keptChunks }) // but for the short upload

	k.do("trash", "restore", "/f")
	k.reads("/f", second)
	wantFailure(b, k.try("trash", "restore", trash[0].ID.String()), 1, "--to")
	k.do("trash", "restore", trash[0].ID.String(), "--to", "/older")
	k.reads("/older", first)

	c.Do("DELE /older", 250)
	k.want(ask[api.Count](k, "trash", "empty", "--older-than", time.Hour.String()).Count == 0, "a young file was not spared")
	k.want(ask[api.Count](k, "trash", "empty").Count == 1, "the trash was not emptied")
	k.eventually("its object is gone", func() bool { return k.object(first) == "" })
	wantFailure(b, k.try("trash", "restore", "/older"), 1, "trash")
	k.want(k.object(second) != "", "the restored file lost its object")
}
