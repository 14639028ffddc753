package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	// keptChunks is how many chunks keptSize takes.
	keptChunks = 4
	keptSize   = keptChunks*chunkSize - 1000
	// lookPause spaces out polls, some of which cost a process.
	lookPause = 150 * time.Millisecond
	// cleanUpTime is two rounds of the server's clean-up. Only a wait can show that nothing happens.
	cleanUpTime = 4500 * time.Millisecond
)

// keeper is a store whose durable tier the test can look into.
type keeper struct {
	store
	place
}

// place is a durable tier, and the folder in which its objects are plain files.
type place struct{ url, folder string }

func inFolder(b *testbed.Bed) place {
	folder := b.Folder("tier")
	return place{"file://" + folder, folder}
}

func inBucket(b *testbed.Bed) (place, *testbed.Proxy) {
	s3 := b.S3()
	proxy := b.Proxy(s3.Addr)
	return place{testbed.S3URL(proxy.Addr), filepath.Join(s3.Dir, "store")}, proxy
}

func noPlace() place { return place{url: "none"} }

// prepareKeeper does not start the server.
func prepareKeeper(b *testbed.Bed, p place, flags ...string) keeper {
	flags = append([]string{"--chunk-size", "256KiB", "--offline-after", "3s", "--bundle-wait", "1s", "--durable", p.url}, flags...)
	return keeper{store{b, b.Prepare(testbed.Serve{Program: gleaner.Path(b), Flags: flags})}, p}
}

func keepIn(b *testbed.Bed, p place, flags ...string) keeper {
	b.Helper()
	k := prepareKeeper(b, p, flags...)
	k.Server.Start()
	return k
}

// keepOn starts a server whose n benefactors are processes, with n replicas.
func keepOn(b *testbed.Bed, p place, n int, flags ...string) (keeper, []*testbed.Benefactor) {
	b.Helper()
	k := keepIn(b, p, append([]string{"--benefactors", "0", "--replicas", fmt.Sprint(n)}, flags...)...)
	return k, k.Donate(n)
}

func (k keeper) try(args ...string) testbed.Result { return k.Try(k.Admin(args...).Args...) }

func (k keeper) do(args ...string) string {
	k.Helper()
	return k.Run(k.Admin(args...).Args...).Stdout
}

// ask returns a command's JSON, whatever its exit status.
func ask[T any](k keeper, args ...string) (reply T) {
	k.Helper()
	got := k.try(append(args, "--json")...)
	if err := json.Unmarshal([]byte(got.Stdout), &reply); err != nil {
		k.Fatalf("%q gave %+v: %v", args, got, err)
	}
	return reply
}

func (k keeper) want(holds bool, format string, args ...any) {
	k.Helper()
	if !holds {
		k.Fatalf(format, args...)
	}
}

func (k keeper) eventually(what string, holds func() bool) {
	k.Helper()
	k.Until(what, func() error {
		if holds() {
			return nil
		}
		time.Sleep(lookPause)
		status, err := k.StatusJSON()
		return errors.Join(fmt.Errorf("the status is %s", status), err)
	})
}

func (k keeper) status() (now api.Status) {
	k.Helper()
	text, err := k.StatusJSON()
	k.Must(cmp.Or(err, json.Unmarshal(text, &now)))
	return now
}

// settle waits until replicas, the durable tier and the journal have caught up.
func (k keeper) settle() (now api.Status) {
	k.Helper()
	k.Until("the store has settled", func() error {
		if now = k.status(); now.Backlog == 0 && now.ChunksUnderReplicated+now.Repairs == 0 && (now.JournalCurrent || k.place == noPlace()) {
			return nil
		}
		time.Sleep(lookPause)
		return fmt.Errorf("the status is %+v", now)
	})
	return now
}

func (k keeper) objects() []string { return k.Files(filepath.Join(k.folder, "data")) }

// object returns the path of the object with that content, or "".
func (k keeper) object(content []byte) string {
	for _, name := range k.objects() {
		path := filepath.Join(k.folder, "data", name)
		if got, err := os.ReadFile(path); err == nil && bytes.Equal(got, content) {
			return path
		}
	}
	return ""
}

func synthetic(seed uint64, size core.Bytes) []byte {
	content, _ := io.ReadAll(testbed.Synthetic(seed, size)) // it cannot fail
	return content
}

// upload returns the last reply to a command such as STOR.
func upload(c *testbed.Control, command string, content []byte) (code int, text string) {
	data := c.Passive()
	defer data.Close()
	c.Send(command)
	if code, text = c.Reply(); code >= 200 {
		return code, text
	}
	_, _ = data.Write(content) // the reply tells of a failure
	_ = data.Close()
	return c.Reply()
}

// download sends a command such as RETR, and returns a function that waits for the outcome.
func download(c *testbed.Control, command string) func() (content []byte, code int) {
	data := c.Passive()
	c.Send(command)
	return func() (content []byte, code int) {
		defer data.Close()
		if code, _ = c.Reply(); code < 200 {
			content, _ = io.ReadAll(data) // the reply tells of a failure
			code, _ = c.Reply()
		}
		return content, code
	}
}

// write stores a synthetic file of keptSize, and returns its content.
func (k keeper) write(path string, seed uint64) []byte {
	k.Helper()
	content := synthetic(seed, keptSize)
	k.send(k.Login(), "STOR "+path, content)
	return content
}

func (k keeper) send(c *testbed.Control, command string, content []byte) {
	k.Helper()
	code, text := upload(c, command, content)
	k.want(code == 226, "%s: %d %s", command, code, text)
}

func (k keeper) reads(path string, want []byte) {
	k.Helper()
	k.arrives(download(k.Login(), "RETR "+path), want)
}

func (k keeper) arrives(outcome func() ([]byte, int), want []byte) {
	k.Helper()
	got, code := outcome()
	k.want(code == 226 && bytes.Equal(got, want), "got reply %d and %d bytes; want 226 and the file's %d", code, len(got), len(want))
}

func (k keeper) folderWith(path string, policy ...string) {
	k.Helper()
	k.Login().Do("MKD "+path, 257)
	k.do(append([]string{"policy", "set", path}, policy...)...)
}

func replicasOn(benefactors ...*testbed.Benefactor) (paths []string) {
	for _, n := range benefactors {
		paths = append(paths, n.Chunks()...)
	}
	return paths
}

func (k keeper) awaitReplicas(want int, on ...*testbed.Benefactor) {
	k.Helper()
	k.Until(fmt.Sprint(want, " replicas"), func() error {
		if got := len(replicasOn(on...)); got != want {
			return fmt.Errorf("there are %d", got)
		}
		return nil
	})
}

func (k keeper) flipBit(path string) {
	k.Helper()
	content := k.ReadFile(path)
	content[len(content)/2] ^= 1
	k.Must(os.WriteFile(path, content, 0o600))
}

func (k keeper) copyOf(folder string) string {
	k.Helper()
	to := k.Path("copy")
	k.Run("cp", "-a", folder, to)
	return to
}

func (k keeper) warns(phrase string) bool {
	return slices.ContainsFunc(k.status().Attention, func(c api.Concern) bool { return strings.Contains(c.Problem+" "+c.Advice, phrase) })
}
