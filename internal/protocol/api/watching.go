package api

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// The routes that show what a store is doing.
var (
	GetActivity = Route[Nothing, Activity]{"GET", Prefix + "activity"}
	GetUptimes  = Route[UptimeRequest, Uptimes]{"POST", Prefix + "uptimes"}
	ListFiles   = Route[ListRequest, Listing]{"POST", Prefix + "files/list"}
	MapFile     = Route[MapRequest, FileMap]{"POST", Prefix + "files/map"}
)

// The most that one page holds.
const (
	EntriesPerPage = 200
	ChunksPerPage  = 512
)

// Activity is the transfers under way, and the traffic of the last minutes.
type Activity struct {
	// Transfers has the oldest first.
	Transfers List[Transfer] `json:"transfers"`
	// Traffic has one item for every Step, the latest last.
	Traffic []Traffic     `json:"traffic"`
	Step    time.Duration `json:"step_ns"`
}

// Transfer is one file on its way to or from a client.
type Transfer struct {
	Direction core.Direction `json:"direction"`
	Path      Path           `json:"path"`
	User      core.UserName  `json:"user"`
	Client    string         `json:"client"`
	Began     time.Time      `json:"began"`
	Moved     core.Bytes     `json:"bytes"`
	// Size is 0 for an upload that did not announce it.
	Size core.Bytes `json:"size"`
}

// Traffic is in bytes a second.
type Traffic struct {
	Download     core.Rate `json:"download"`
	Upload       core.Rate `json:"upload"`
	Repair       core.Rate `json:"repair"`
	DurableRead  core.Rate `json:"durable_read"`
	DurableWrite core.Rate `json:"durable_write"`
}

// UptimeRequest names benefactors; none is all.
type UptimeRequest struct {
	Benefactors []core.NodeID `json:"benefactors,omitempty"`
}

// Uptimes says how long benefactors were online, hour by hour.
type Uptimes struct {
	// Hour is when the last hour of each began.
	Hour        time.Time `json:"hour"`
	Benefactors []Uptime  `json:"benefactors"`
}

// Uptime has the oldest hour first.
type Uptime struct {
	ID    core.NodeID `json:"id"`
	Hours []Hour      `json:"hours"`
}

// Hour counts seconds. Those in which the server did not run are not watched.
type Hour struct {
	Watched   uint16 `json:"watched"`
	Online    uint16 `json:"online"`
	Throttled uint16 `json:"throttled,omitempty"`
}

// ListRequest asks for the entries of a directory that follow a name.
type ListRequest struct {
	Path  Path `json:"path"`
	After Path `json:"after,omitempty"`
}

// Listing is one page of a directory.
type Listing struct {
	Entries []Entry `json:"entries"`
	More    bool    `json:"more"`
}

// Entry is a file or a directory.
type Entry struct {
	Name     Path           `json:"name"`
	IsDir    bool           `json:"is_dir"`
	Size     core.Bytes     `json:"size"`
	Owner    core.UserName  `json:"owner"`
	Group    core.GroupName `json:"group"`
	Mode     core.Mode      `json:"mode"`
	Modified time.Time      `json:"modified"`
}

// MapRequest asks where a file's chunks are, from the First'th on.
type MapRequest struct {
	Path  Path `json:"path"`
	First int  `json:"first,omitempty"`
}

// FileMap is one page of a file's chunks.
type FileMap struct {
	Entry
	Policy core.Policy `json:"policy"`
	// Object is its copy in the durable tier, if it has one.
	Object string `json:"durable_object,omitempty"`
	// Risk, if not empty, says why it is at risk.
	Risk   string  `json:"risk,omitempty"`
	Count  int     `json:"chunk_count"`
	Chunks []Chunk `json:"chunks"`
}

// Chunk lists its holders, whether or not they are online.
type Chunk struct {
	Offset  core.Bytes    `json:"offset"`
	Length  core.Bytes    `json:"length"`
	Holders []core.NodeID `json:"holders"`
}
