package api

import "github.com/gleaner-grid/gleaner/internal/core"

// Etcd is how full etcd's own database is, with all its keys and their history.
type Etcd struct {
	// Measured is false if etcd has not told its sizes.
	Measured bool `json:"measured"`
	// DatabaseBytes is what counts against the quota. InUseBytes is the part that cannot be reused.
	DatabaseBytes core.Bytes `json:"database_bytes"`
	InUseBytes    core.Bytes `json:"in_use_bytes"`
	QuotaBytes    core.Bytes `json:"quota_bytes"`
	// CompactionRefused is true if Gleaner's etcd user may not drop old values, and
	// HistoryPilesUp if nobody else drops them either.
	CompactionRefused bool `json:"compaction_refused"`
	HistoryPilesUp    bool `json:"history_piles_up"`
	NearQuota         bool `json:"near_quota"`
	// Crowded is true if etcd is so full that new files and directories are refused.
	Crowded bool `json:"crowded"`
}
