package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// coldPlace is a durable tier whose recalls wait until the test lets them through.
type coldPlace struct {
	place
	hold, release func()
	// recalls counts those that reached the library or the archive.
	recalls func() int
}

// onTape is the example's settings and script, behind a gate.
func onTape(b *testbed.Bed) coldPlace {
	site, library, example := b.Folder("site"), b.Folder("library"), filepath.Join(b.Source(), "examples", "tape")
	gate, log := filepath.Join(site, "shut"), filepath.Join(site, "log")
	b.Run("cp", filepath.Join(example, "tape.toml"), site)
	b.WriteFile(log, strings.NewReader(""))
	b.Must(os.WriteFile(filepath.Join(site, "folder-tape"), fmt.Appendf(nil, `#!/bin/sh
case $1:$2 in get:data/*) echo >>'%s'; while [ -e '%s' ]; do sleep 0.1; done ;; esac
TAPE_DIR='%s' exec '%s/folder-tape' "$@"
`, log, gate, library, example), 0o700))
	return coldPlace{
		place:   place{"tape:" + filepath.Join(site, "tape.toml"), library},
		hold:    func() { b.WriteFile(gate, strings.NewReader("")) },
		release: func() { b.Must(os.Remove(gate)) },
		recalls: func() int { return int(b.Size(log)) },
	}
}

func inArchive(b *testbed.Bed) coldPlace {
	bucket, proxy := inBucket(b)
	archive := testbed.NewArchive()
	proxy.Inject(archive.Fault)
	bucket.url += "&storage-class=GLACIER"
	return coldPlace{place: bucket, hold: func() {}, release: archive.Finish, recalls: archive.Restores}
}

// cold is a store whose file /f is only in a cold place and on a benefactor that is off.
type cold struct {
	keeper
	library       coldPlace
	content       []byte
	holder, spare *testbed.Benefactor
}

func inColdPlaces(t *testing.T, wait string, test func(cold)) {
	t.Parallel()
	for name, open := range map[string]func(*testbed.Bed) coldPlace{"tape": onTape, "archive": inArchive} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			library := open(b)
			k, holders := keepOn(b, library.place, 1, "--grace", "1h", "--recall-wait", wait)
			content := k.write("/f", 1)
			k.settle()
			library.hold()
			holders[0].Stop()
			k.AwaitOnline(0)
			test(cold{k, library, content, holders[0], k.Donate(1)[0]})
		})
	}
}

func (c cold) awaitRecall() {
	c.Helper()
	c.eventually("the recall has begun", func() bool { return c.library.recalls() > 0 })
}

func (c cold) listed() []api.Recall {
	return ask[api.List[api.Recall]](c.keeper, "recall", "list").Items
}

func TestKeepManyReadersShareOneRecall(t *testing.T) {
	inColdPlaces(t, "80s", func(c cold) {
		var readers []func() ([]byte, int)
		for range 5 {
			readers = append(readers, download(c.Login(), "RETR /f"))
		}
		c.awaitRecall()
		list := c.listed()
		c.want(len(list) == 1 && list[0].Awaited && len(list[0].Paths) == 1 && list[0].Paths[0] == "/f", "the recalls are %+v", list)
		c.library.release()
		for _, reader := range readers {
			c.arrives(reader, c.content)
		}
		c.want(c.library.recalls() == 1, "there were %d recalls", c.library.recalls())
		c.want(len(c.spare.Chunks()) == keptChunks, "the readers were not served by a benefactor")
	})
}

func TestKeepWaitersHearOfACancelAndUseAHolderThatReturns(t *testing.T) {
	inColdPlaces(t, "1h", func(c cold) {
		reader := download(c.Login(), "RETR /f")
		c.awaitRecall()
		c.do("recall", "cancel", "/f")
		_, code := reader()
		c.want(code/100 == 4, "after a cancel the reply is %d", code)
		wantFailure(c.Bed, c.try("recall", "cancel", "/absent"), 1, "/absent")

		// A cancel stands for a moment; a client that tries again then starts a new recall.
		c.eventually("a reader waits again", func() bool {
			reader = download(c.Login(), "RETR /f")
			list := c.listed()
			return len(list) == 1 && list[0].State != "cancelled"
		})
		reader = download(c.Login(), "RETR /f")
		c.holder.Restart()
		c.arrives(reader, c.content)
	})
}

func TestKeepARecallOutlastsItsReaderAndARestart(t *testing.T) {
	inColdPlaces(t, "2s", func(c cold) {
		_, code := download(c.Login(), "RETR /f")()
		c.want(code/100 == 4, "a reader that waited too long got %d", code)
		c.awaitRecall()
		c.Kill()
		c.Server.Start()
		c.want(len(c.listed()) == 1, "after a restart the recalls are %+v", c.listed())
		c.rejoin([]*testbed.Benefactor{c.spare})
		c.library.release()
		c.eventually("a reader that tries again is served", func() bool {
			_, code := download(c.Login(), "RETR /f")()
			c.want(code == 226 || code/100 == 4, "the reply is %d", code)
			return code == 226
		})
		c.reads("/f", c.content)
	})
}

func TestKeepAPinCountsOnlyReachableReplicas(t *testing.T) {
	inColdPlaces(t, "80s", func(c cold) {
		wantFailure(c.Bed, c.try("pin", "/f", "--wait=1s"), 1, "staging goes on")
		pinning := c.Bed.Start(c.Admin("pin", "/f", "--wait"))
		c.awaitRecall()
		c.want(!pinning.Ended(), "the pin did not wait")
		c.library.release()
		pinning.Succeed()
		c.want(len(c.spare.Chunks()) == keptChunks, "the pin ended with %q staged", c.spare.Chunks())
		c.do("pin", "remove", "/f")
		c.want(len(ask[api.List[api.Pin]](c.keeper, "pin", "list").Items) == 0, "the pin is still listed")
	})
}

func TestKeepABundleGoesWithItsLastFile(t *testing.T) {
	b := newBed(t)
	library := onTape(b)
	k, holders := keepOn(b, library.place, 1, "--bundle-wait", "3s")
	const files = 4
	k.folderWith("/d", "--write", "scratch") // so that all become due at one moment
	c := k.Login()
	for i := range files {
		k.send(c, fmt.Sprint("STOR /d/", i), synthetic(uint64(i), 4096))
	}
	k.do("policy", "clear", "/d")
	k.settle()
	k.want(len(k.objects()) == 1, "%d small files became %q", files, k.objects())

	for i := range files - 1 {
		c.Do(fmt.Sprint("DELE /d/", i), 250)
	}
	k.do("trash", "empty")
	holders[0].Wipe()
	k.AwaitOnline(0)
	k.Donate(1)
	k.settleJournal()
	k.do("check", "--delete-orphans")
	k.reads(fmt.Sprint("/d/", files-1), synthetic(files-1, 4096))
	k.want(len(k.objects()) == 1, "the bundle went before its last file")

	c.Do(fmt.Sprint("DELE /d/", files-1), 250)
	k.do("trash", "empty")
	k.eventually("the bundle is gone", func() bool { return len(k.objects()) == 0 })
}

func (k keeper) settleJournal() {
	k.eventually("the journal is current", func() bool { return k.status().JournalCurrent })
}
