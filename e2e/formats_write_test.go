package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// What is in each fixture. These must never change, since old fixtures cannot.
const (
	fixturePassword = "a synthetic password"
	fixtureTime     = "20200102030405"
)

func fixtureFiles() map[string][]byte {
	// It has more chunks than a version's first record holds, and packs small.
	long := make([]byte, 66*chunkSize+5)
	for i := 0; i < len(long); i += 50_000 {
		long[i] = byte(1 + i/50_000)
	}
	return map[string][]byte{
		"/plain/long": long, "/plain/empty": {}, "/plain/gr\xf6\xdfe größe": synthetic(1, 100), "/plain/added": synthetic(2, 300),
		"/secret/f": synthetic(3, 1000), "/coded/f": long[:3*chunkSize], "/imported": synthetic(4, 500),
	}
}

// writeFixture has today's code store one of everything, and packs the folders.
func writeFixture(b *testbed.Bed, archive string) {
	files, web, tree := fixtureFiles(), b.Web(), b.Folder("fixture")
	keep := func(from, as string) { b.Run("cp", "-a", from, filepath.Join(tree, as)) }
	k := keepIn(b, inFolder(b), "--benefactors", "0", "--replicas", "1", "--origin", web.URL(""))
	var donors []*testbed.Benefactor
	for i := range 3 {
		donors = append(donors, k.Donate(1, "--name", fmt.Sprint("desk", i), "--domain", fmt.Sprint("room", i))...)
	}
	passwd := k.Admin("user", "passwd", "gleaner", "--password-stdin")
	passwd.Stdin, k.Password = strings.NewReader(fixturePassword), fixturePassword
	b.Start(passwd).Succeed()
	k.do("user", "add", "ada", "--groups", "lab", "--quota", "1GiB")
	k.do("budget", "--repair", "80Mbps")
	k.folderWith("/plain", "--stripe-width", "2")
	k.folderWith("/secret", "--encrypt")
	k.folderWith("/coded", "--erasure", "2+1")
	c := k.Login()
	k.send(c, "STOR /plain/empty", []byte("in the trash"))
	for name, content := range files {
		switch name {
		case "/imported":
			b.WriteFile(filepath.Join(web.Dir, "f"), bytes.NewReader(content))
			k.do("import", web.URL("f"), "gleaner:"+name)
		case "/plain/added":
			k.send(c, "STOR "+name, content[:100])
			k.send(c, "APPE "+name, content[100:])
		default:
			k.send(c, "STOR "+name, content)
		}
	}
	c.Do("SITE CHMOD 640 /plain/long", 200)
	c.Do("MFMT "+fixtureTime+" /plain/long", 213)
	k.do("pin", "/plain/added")
	c.Do("ALLO 9999999", 200)
	upload(c, "STOR /interrupted", files["/coded/f"])
	b.Run(k.Program, "donor", "shrink", donors[0].Dir, "500MiB")
	k.eventually("the parity is made", func() bool { return k.status().FilesNotCoded == 0 })
	k.do("stage", "gleaner:/coded/f", b.Path("staged"), "--job", "j", "--cache", filepath.Join(tree, "cache"), "--cache-threshold", "1KiB")
	b.Must(os.RemoveAll(filepath.Join(tree, "cache", "jobs")))
	b.WriteFile(filepath.Join(tree, "token"), strings.NewReader(k.do("token", "--operator")))
	k.settle()
	k.do("backup", filepath.Join(tree, "backup"))
	for i, n := range donors {
		n.Stop()
		keep(n.Dir, fmt.Sprint("desk", i))
	}
	k.Stop()
	keep(k.Dir, "server")
	keep(k.folder, "tier")

	// On tape: a bundle, and a recall that is under way.
	library := onTape(b)
	cold, holders := keepOn(b, library.place, 1)
	cold.send(cold.Login(), "STOR /a", files["/imported"])
	cold.send(cold.Login(), "STOR /b", files["/secret/f"])
	cold.settle()
	library.hold()
	holders[0].Wipe()
	cold.Donate(1, "--name", "spare")
	download(cold.Login(), "RETR /a")
	cold.eventually("the recall is written down", func() bool {
		saved, _ := os.ReadFile(filepath.Join(cold.Dir, "recalls.json"))
		return bytes.Contains(saved, []byte("data/"))
	})
	cold.Kill()
	keep(library.folder, "tape")
	keep(filepath.Join(cold.Dir, "recalls.json"), "recalls.json")
	b.Run("tar", "--owner=0", "--group=0", "--numeric-owner", "-C", tree, "-czf", archive, ".")
}
