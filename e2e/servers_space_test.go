package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const smallQuota = 2 * core.MiB

// onSmallEtcd logs in as the manual's user, whom a current etcd does not let compact. It does not give --etcd-quota.
func onSmallEtcd(b *testbed.Bed, flags ...string) (keeper, *testbed.EtcdMember) {
	// etcd counts its size as it commits. Doing that often stands for a quota that takes more than a moment to fill.
	flags = append(flags, "--quota-backend-bytes", fmt.Sprint(int64(smallQuota)), "--backend-batch-interval", "10ms")
	member := b.EtcdOf(testbed.CurrentEtcd, make([]*testbed.Host, 1), flags...)[0]
	member.RequireLogin()
	password := b.Path("password")
	b.WriteFile(password, strings.NewReader(testbed.EtcdPassword))
	return keepIn(b, inFolder(b), "--etcd", member.Addr, "--etcd-user", testbed.EtcdUser, "--etcd-password-file", password), member
}

// churn makes and removes a directory, and reports whether it could.
func (k keeper) churn(c *testbed.Control) bool {
	name := "/" + strings.Repeat("d", 200)
	c.Send("MKD " + name)
	code, text := c.Reply()
	k.want(code == 257 || code == 452, "MKD got %d %s", code, text)
	if code == 257 {
		c.Do("RMD "+name, 250)
	}
	return code == 257
}

func TestHistoryThatMayNotBeCompactedIsReportedAndNeverStopsTheStore(t *testing.T) {
	b := newBed(t)
	k, member := onSmallEtcd(b)
	content := k.write("/f", 1)
	k.want(k.settle().Health == api.Well, "a new store has %+v", k.status().Attention)
	c, warnedAt := k.Login(), smallQuota
	for pairs := 0; k.churn(c); pairs++ {
		k.want(pairs < 5000, "etcd never filled")
		if warnedAt == smallQuota && k.warns("--auto-compaction-retention") {
			warnedAt = k.status().Etcd.DatabaseBytes
		}
	}
	now := k.status()
	k.want(warnedAt < smallQuota/2 && now.Health == api.Critical && k.warns("--auto-compaction-retention"), "it warned at %d bytes, and now has %+v", warnedAt, now.Attention)
	k.reads("/f", content)
	metrics := b.Run("curl", "-sS", "http://"+k.HTTP+"/metrics").Stdout
	for _, line := range []string{"gleaner_etcd_compaction_refused 1", "gleaner_etcd_quota_bytes 2.097152e+06", "gleaner_etcd_database_bytes 1."} {
		k.want(strings.Contains(metrics, "\n"+line), "the metrics lack %s", line)
	}

	// The advice works, with no restart.
	member.Control("--user", "root:"+testbed.EtcdPassword, "user", "grant-role", testbed.EtcdUser, "root")
	k.eventually("etcd is compacted", func() bool { return !k.status().Etcd.Crowded && !k.warns("may not compact") })
	k.want(k.churn(c), "there is still no room")
	member.Control("--user", "root:"+testbed.EtcdPassword, "defrag")
	k.eventually("all is well", func() bool { return k.status().Health == api.Well })
}

func TestEtcdThatCompactsItselfNeedsNoRoot(t *testing.T) {
	b := newBed(t)
	k, _ := onSmallEtcd(b, "--auto-compaction-retention", "1s")
	c := k.Login()
	for range 400 { // twice what fills it otherwise
		k.eventually("there is room", func() bool { return k.churn(c) })
	}
	k.eventually("the history is gone", func() bool {
		now := k.status().Etcd
		return now.Measured && now.CompactionRefused && !now.HistoryPilesUp && !now.Crowded
	})
}
