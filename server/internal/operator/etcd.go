package operator

import (
	"fmt"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// etcdConcern returns the worst of what is wrong with etcd's database, or a concern with no level.
func etcdConcern(e *api.Etcd) api.Concern {
	if e == nil {
		return api.Concern{}
	}
	const (
		compact = "Start each etcd member with --auto-compaction-retention=5m, or shorten the time if it has one; or give Gleaner's user etcd's root role, so that it can compact."
		enlarge = "Delete files and empty the trash, move other programs' keys out of etcd, or raise its --quota-backend-bytes and --etcd-quota."
		shrink  = "Most of it is free inside: as etcd's root user run `etcdctl defrag` on one member after another. If etcd's quota is larger than this, give it as --etcd-quota."
	)
	quota, inUse := units.FormatBytes(e.QuotaBytes), units.FormatBytes(e.InUseBytes)
	advice := enlarge
	if e.HistoryPilesUp {
		advice = compact
	}
	switch {
	case e.Crowded:
		return api.Concern{Level: api.Critical, Advice: advice, Problem: fmt.Sprintf("New files and directories are refused: etcd uses %s of its quota of %s, at which the store would stop.", inUse, quota)}
	case e.HistoryPilesUp:
		return api.Concern{Level: api.Warning, Advice: advice, Problem: fmt.Sprintf("etcd is filling with history that Gleaner's user may not compact: it uses %s of its quota of %s.", inUse, quota)}
	case e.NearQuota:
		if e.InUseBytes < e.DatabaseBytes/2 {
			advice = shrink
		}
		return api.Concern{Level: api.Warning, Advice: advice, Problem: fmt.Sprintf("etcd's database takes %s of its quota of %s, at which the store would stop.", units.FormatBytes(e.DatabaseBytes), quota)}
	case e.CompactionRefused && !e.Measured:
		return api.Concern{Level: api.Warning, Advice: "Upgrade etcd, or give Gleaner's user etcd's root role.", Problem: "etcd lets Gleaner's user neither compact its history nor see how full it is."}
	}
	return api.Concern{}
}
