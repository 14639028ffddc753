package e2e

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestKeepWhatPassesALimitIsRefusedAndStopsNothing(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	c := k.Login()
	answers := func(want int, command string) {
		c.Send(command)
		code, text := c.Reply()
		k.want(code == want, "%.40s: %d %s", command, code, text)
	}
	code, text := upload(c, fmt.Sprint("ESTO A ", 50*core.TiB, " /holes"), []byte("x"))
	k.want(code == 552 && strings.Contains(text, "holes"), "a byte at 50 TiB: %d %s", code, text)

	deep := "/a"
	for answers(257, "MKD "+deep); len(deep) < core.MaxPath-250; answers(257, "MKD "+deep) {
		deep += "/" + strings.Repeat("d", 200)
	}
	deep += "/" + strings.Repeat("f", core.MaxPath-len(deep)-1)
	k.write(deep, 1)
	answers(350, "RNFR /a")
	answers(553, "RNTO /ab")
	answers(501, "MFMT 00000101000000 "+deep)
	answers(213, "MFMT 00010101000000 "+deep)

	k.settle()
	k.do("check", "--read-data")
	k.Stop()
	k.rescue(k.folder) // below its new folder, the path is longer than the system allows
}

func TestKeepAGrowingFileCostsLittleAndIsRescued(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, inFolder(b))
	k.folderWith("/secret", "--encrypt")
	contents := map[string][]byte{"/log": k.write("/log", 1), "/secret/log": k.write("/secret/log", 2)}
	before, c := k.settle().DurableWriteBytes, k.Login()
	for i := range 40 {
		for path := range contents {
			line := fmt.Appendln(nil, "line", i)
			k.send(c, "APPE "+path, line)
			contents[path] = append(contents[path], line...)
		}
	}
	written := k.settle().DurableWriteBytes - before
	k.want(written < 2*5*keptSize, "80 short lines made the tier take %d bytes", written)
	for path, content := range contents {
		k.reads(path, content)
	}

	k.send(c, "APPE /log", []byte("held back\n"))
	k.Stop()
	tree := b.Path("tree")
	got := b.Try("python3", filepath.Join(b.Source(), "examples", "rescue", "rescue.py"), k.folder, tree)
	wantFailure(b, got, 1, "earlier")
	k.want(bytes.Equal(b.ReadFile(tree+"/log.earlier"), contents["/log"]), "the last state that was flushed is not rescued")
}
