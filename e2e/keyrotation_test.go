package e2e

import (
	"bytes"
	"encoding/base64"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func (k keeper) copyFile(from, to string) string {
	k.WriteFile(to, bytes.NewReader(k.ReadFile(from)))
	return to
}

// journalKeys returns every wrapped key in any object of the journal.
func (k keeper) journalKeys() map[core.WrappedKey]bool {
	keys, folder := map[core.WrappedKey]bool{}, filepath.Join(k.folder, "journal")
	for _, name := range k.Files(folder) {
		text, _ := os.ReadFile(filepath.Join(folder, name)) // it may just have been compacted away
		for _, match := range regexp.MustCompile(`"key":"([^"]+)"`).FindAllSubmatch(text, -1) {
			key, err := base64.StdEncoding.DecodeString(string(match[1]))
			k.Must(err)
			keys[core.WrappedKey(key)] = true
		}
	}
	return keys
}

// rescued returns a file of /secret as rescue.py reads it with a key, or nil.
func (k keeper) rescued(key, name string) []byte {
	tree := k.Path("rescued")
	k.Try(systemPython, filepath.Join(k.Source(), "examples", "rescue", "rescue.py"), k.folder, tree, key)
	content, _ := os.ReadFile(filepath.Join(tree, "secret", name)) // it is absent if the key is wrong
	return content
}

func TestTheMasterKeyIsRotatedWhileTheStoreIsInUse(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	wantFailure(b, k.try("key", "rotate"), 1, "no master key yet")
	k.folderWith("/secret", "--encrypt")
	content, tail := synthetic(1, keptSize), []byte("and more")
	c := k.Login()
	for _, name := range []string{"live", "trashed", "appended"} {
		k.send(c, "STOR /secret/"+name, content)
	}
	c.Do("DELE /secret/trashed", 250)
	c.Do("ALLO 9999999", 200)
	code, _ := upload(c, "STOR /secret/pending", content)
	k.want(code == 426, "the short upload got %d", code)
	underWay := map[*testbed.Control]func(){}
	for command, rest := range map[string][]byte{"STOR /secret/moving": content, "APPE /secret/appended": tail} {
		c := k.Login()
		data := c.Passive()
		c.Do(command, 150)
		underWay[c] = func() {
			_, err := data.Write(rest)
			b.Must(err)
			b.Must(data.Close())
		}
	}
	k.settle()
	before, oldKey := k.journalKeys(), k.copyFile(k.status().MasterKey, b.Path("old.key"))

	rotated := ask[api.RotatedKey](k, "key", "rotate")
	k.want(rotated.Rewrapped >= 4 && rotated.Unreadable == 0 && len(before) == 3, "%d keys were in the journal; the rotation gave %+v", len(before), rotated)
	b.Same(oldKey, rotated.OldKey.File)
	b.Must(os.Remove(rotated.OldKey.File))
	for c, finish := range underWay {
		finish()
		c.Expect(226)
	}
	k.settle()
	for key := range k.journalKeys() {
		k.want(!before[key], "the journal still has a key that the old master key opens")
	}

	k.Kill()
	k.Server.Start()
	k.do("trash", "restore", "/secret/trashed")
	c = k.Login()
	held := c.Do("SIZE /secret/pending", 213)
	k.want(held == "1047576", "%s bytes of the interrupted upload are held", held)
	k.send(c, "APPE /secret/pending", tail)
	longer := append(bytes.Clone(content), tail...)
	files := map[string][]byte{"live": content, "trashed": content, "moving": content, "appended": longer, "pending": longer}
	k.settle()
	newKey := k.copyFile(rotated.Key.File, b.Path("new.key"))
	k.want(bytes.Equal(k.rescued(newKey, "moving"), content) && len(k.rescued(oldKey, "live")) == 0, "rescue.py does not take the new key alone")
	next, _ := k.recovered()
	k.copyFile(newKey, filepath.Join(next.Dir, "master.key"))
	for name, want := range files {
		next.reads("/secret/"+name, want)
	}
}

func TestAnInterruptedRotationNeedsOnlyTheNewKeyAndIsFinished(t *testing.T) {
	b := newBed(t)
	p, proxy := inBucket(b)
	k := keepIn(b, p)
	k.folderWith("/secret", "--encrypt")
	content := k.write("/secret/f", 1)
	k.settle()
	before, prepared := k.journalKeys(), ask[api.MasterKey](k, "key", "prepare")
	newKey := k.copyFile(prepared.File, b.Path("new.key"))
	// Segments are refused once they carry a key that was wrapped anew.
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		body, _ := io.ReadAll(r.Body) // a short one is refused by the server
		r.Body = io.NopCloser(bytes.NewReader(body))
		if bytes.Contains(body, []byte(`"key":"`)) {
			testbed.Refuse(w, r, http.StatusForbidden, "AccessDenied")
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	wantFailure(b, k.try("key", "rotate"), 1, "not finished")
	k.want(k.warns("rotation of the master key"), "the status is %+v", k.status())
	k.Kill()
	k.want(bytes.Equal(k.rescued(newKey, "f"), content), "rescue.py does not take the new key in the middle of a rotation")
	proxy.Inject(nil)
	k.Server.Start()
	k.eventually("the rotation is finished", func() bool { return !k.status().MasterKeyRotating })
	for key := range k.journalKeys() {
		k.want(!before[key], "the journal still has a key that the old master key opens")
	}
	b.Same(newKey, k.status().MasterKey)
	k.reads("/secret/f", content)
}

func TestTheMasterKeyIsRotatedOnSeveralServers(t *testing.T) {
	for _, where := range []string{"in etcd", "in files"} {
		t.Run(where, func(t *testing.T) {
			b := newBed(t)
			etcd, p := members(b, 1), inFolder(b)
			first, second := among(b, etcd, p, "--replicas", "1"), among(b, etcd, p, "--replicas", "1")
			firstKey, secondKey := filepath.Join(first.Dir, "master.key"), filepath.Join(second.Dir, "master.key")
			if where == "in files" {
				firstKey, secondKey = b.Path("first.key"), b.Path("second.key")
				first.AddFlags("--master-key", firstKey)
				second.AddFlags("--master-key", secondKey)
			}
			first.Server.Start()
			second.Password = first.Password
			second.Server.Start()
			first.Donate(1)
			first.folderWith("/secret", "--encrypt")
			content := first.write("/secret/f", 1)
			first.copyFile(firstKey, secondKey)
			if where == "in files" {
				wantFailure(b, second.try("key", "rotate"), 1, firstKey+".new")
				first.copyFile(firstKey+".new", secondKey+".new")
			}
			said := second.do("key", "rotate")
			first.want(strings.Contains(said, "still opens backups") && !strings.Contains(said, "has not taken"), "it said %s", said)
			b.Same(firstKey, secondKey)
			first.want(!first.warns("other settings"), "the status is %+v", first.status())
			first.Kill()
			second.sees(1, 1)
			second.reads("/secret/f", content)
		})
	}
}
