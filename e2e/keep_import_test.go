package e2e

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

func TestKeepAnImportsBadObjectIsMendedAfterItsPolicyHasChanged(t *testing.T) {
	b := newBed(t)
	web := b.Web()
	content := offer(b, web.Dir, "f", 1, keptSize)
	k := keepIn(b, inFolder(b), "--origin", web.URL(""))
	k.folderWith("/sky", "--imports", "durable")
	k.do("import", web.URL("f"), "gleaner:/sky/f")
	k.settle()
	k.do("policy", "set", "/sky", "--imports", "whole")
	k.flipBit(k.object(content))
	k.want(len(ask[api.CheckReply](k, "check", "--read-data").Damage.Items) == 1, "check did not find the damage")
	k.eventually("the object is written again", func() bool { return k.object(content) != "" && k.status().Health == api.Well })
}
