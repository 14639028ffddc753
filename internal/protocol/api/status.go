package api

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// NoTier is a Status's Durable where there is no durable tier.
const NoTier = "none"

// Status describes the store at one moment.
type Status struct {
	// Summary is Health in one sentence.
	Health  Health `json:"health"`
	Summary string `json:"summary"`
	// Attention lists what is wrong, worst first.
	Attention []Concern `json:"attention"`
	Losses

	BenefactorsOnline  int `json:"benefactors_online"`
	BenefactorsOffline int `json:"benefactors_offline"`

	Files           int        `json:"files"`
	Bytes           core.Bytes `json:"bytes"`
	FilesNotDurable int        `json:"files_not_durable"`
	BytesNotDurable core.Bytes `json:"bytes_not_durable"`
	// ChunksUnderReplicated includes ChunksUnavailable, which have no replica online.
	ChunksUnderReplicated int `json:"chunks_under_replicated"`
	ChunksUnavailable     int `json:"chunks_unavailable"`

	// ChunksReduced have fewer replicas than their policy asks, or none, because the store is a cache.
	ChunksReduced int `json:"chunks_reduced"`
	// FilesNotCoded wait for their parity.
	FilesNotCoded int `json:"files_not_coded"`

	// Backlog is all that waits for the durable tier, the trash included.
	Backlog core.Bytes `json:"backlog_bytes"`
	Repairs int        `json:"repairs_running"`
	Recalls int        `json:"recalls"`
	// JournalCurrent is true if a recovery would find every change made so far.
	JournalCurrent bool         `json:"journal_current"`
	FlushFailing   bool         `json:"flush_failing"`
	JournalFailing bool         `json:"journal_failing"`
	Frozen         bool         `json:"deletion_frozen"`
	Budgets        core.Budgets `json:"budgets"`

	// These count since Started.
	DownloadBytes     core.Bytes `json:"download_bytes"`
	UploadBytes       core.Bytes `json:"upload_bytes"`
	RelayedBytes      core.Bytes `json:"relayed_bytes"`
	RepairBytes       core.Bytes `json:"repair_bytes"`
	DurableReadBytes  core.Bytes `json:"durable_read_bytes"`
	DurableWriteBytes core.Bytes `json:"durable_write_bytes"`
	DurableProofBytes core.Bytes `json:"durable_proof_bytes"`
	OriginReadBytes   core.Bytes `json:"origin_read_bytes"`
	EvictedBytes      core.Bytes `json:"evicted_bytes"`
	EvictableBytes    core.Bytes `json:"evictable_bytes"`
	DamagedReplicas   int        `json:"damaged_replicas"`

	Started time.Time `json:"started"`
	FTP     string    `json:"ftp"`
	// Fingerprint is that of the cluster's authority, by which users know the server.
	Fingerprint string        `json:"pin"`
	Durable     string        `json:"durable"`
	Replicas    int           `json:"replicas"`
	Grace       time.Duration `json:"grace_ns"`
	// ServerDiskFull is true if the disk of the server's folder has next to no room.
	ServerDiskFull bool `json:"server_disk_full"`
	// MasterKey is its file, once the store encrypts.
	MasterKey        string `json:"master_key,omitempty"`
	MasterKeyMissing bool   `json:"master_key_missing,omitempty"`
	// MasterKeyRotating is true if some file keys may still be wrapped by the old key.
	MasterKeyRotating bool         `json:"master_key_rotating,omitempty"`
	Benefactors       []Benefactor `json:"benefactors"`

	// These are set only where the metadata is in etcd.
	Servers       []Server   `json:"servers,omitempty"`
	MetadataBytes core.Bytes `json:"metadata_bytes,omitempty"`
	MetadataLimit core.Bytes `json:"metadata_limit_bytes,omitempty"`
	Etcd          *Etcd      `json:"etcd,omitempty"`
}

// Server is one that is in touch with the leader.
type Server struct {
	FTP     string   `json:"ftp"`
	Cluster []string `json:"cluster"`
	Leading bool     `json:"leading"`
	// Differs names settings that should be the leader's, and are not.
	Differs []string `json:"differs,omitempty"`
}

// Health is how bad things are.
type Health string

// Critical is for files that cannot be read, or are not being made safe.
const (
	Well     Health = "ok"
	Warning  Health = "warning"
	Critical Health = "critical"
)

// Concern is something wrong, and what to do about it.
type Concern struct {
	Level   Health `json:"level"`
	Problem string `json:"problem"`
	Advice  string `json:"advice"`
}

// State says whether a benefactor is connected.
type State string

// The states.
const (
	Online State = "online"
	// Absent is offline within the grace period, and Departed beyond it.
	Absent   State = "absent"
	Departed State = "departed"
)

// Benefactor describes one benefactor, as last heard.
type Benefactor struct {
	ID       core.NodeID `json:"id"`
	Name     string      `json:"name"`
	Address  string      `json:"address"`
	State    State       `json:"state"`
	Since    time.Time   `json:"since"`
	Space    core.Bytes  `json:"space"`
	Used     core.Bytes  `json:"used"`
	Free     core.Bytes  `json:"free"`
	Replicas int         `json:"replicas"`
	// Rate is its measured speed in bytes a second, or 0.
	Rate   core.Rate `json:"rate"`
	Domain string    `json:"domain"`
	// Draining is the operator's order, or the owner's withdrawal.
	Draining  bool `json:"draining"`
	Throttled bool `json:"throttled"`
}
