package namespace

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// unit is the size of the fixture's versions of one chunk.
const unit = 8 * core.MiB

func (f *fixture) wantUsed(who core.User, units core.Bytes) {
	f.t.Helper()
	usage, err := f.Usage(f.ctx, who.Name)
	f.must(err)
	f.equal("the usage of "+string(who.Name), usage.Used, units*unit)
}

func TestUsageFollowsTheFiles(t *testing.T) {
	f := newFixture(t)
	f.write(owner, "/a")
	f.write(owner, "/b")
	f.must(f.Commit(f.ctx, Write{Who: owner, Path: "/a", Version: f.version(3)}))
	f.must(f.SavePending(f.ctx, owner, "/c", PendingUpload{Version: f.version(1)}))
	f.wantUsed(owner, 4)

	f.must(f.Rename(f.ctx, owner, "/b", "/a"))
	f.wantUsed(owner, 1)

	// Whoever writes, the owner pays.
	f.chmod("/a", 0o666)
	f.must(f.Commit(f.ctx, Write{Who: other, Path: "/a", Version: f.version(2)}))
	f.reopen()
	f.wantUsed(owner, 2)
	f.wantUsed(other, 0)

	f.must(f.SetAttributes(f.ctx, admin, "/a", core.Attributes{Owner: &other.Name}))
	f.wantUsed(owner, 0)
	f.wantUsed(other, 2)

	f.must(f.Remove(f.ctx, other, "/a"))
	f.equal("the records left", len(f.keys(usagePrefix)), 0)
}

func TestAQuotaRefusesOnlyGrowth(t *testing.T) {
	f := newFixture(t)
	commit := func(p core.Path, units int) error {
		return f.Commit(f.ctx, Write{Who: owner, Path: p, Version: f.version(units)})
	}
	f.must(f.SetQuota(f.ctx, owner.Name, 3*unit))
	f.must(commit("/a", 3))
	f.fails(commit("/a", 4), fault.Quota)
	f.fails(commit("/b", 1), fault.Quota)
	f.write(other, "/gift")
	f.fails(f.SetAttributes(f.ctx, admin, "/gift", core.Attributes{Owner: &owner.Name}), fault.Quota)
	f.wantUsed(owner, 3)
	f.wantUsed(other, 1)

	f.must(f.SetQuota(f.ctx, owner.Name, unit))
	f.must(commit("/a", 3))
	f.must(commit("/a", 2))
	f.must(f.Remove(f.ctx, owner, "/a"))
	f.must(commit("/b", 1))

	f.fails(f.SetQuota(f.ctx, owner.Name, -1), fault.Invalid)
	f.fails(f.SetQuota(f.ctx, "two words", unit), fault.Invalid)
}
