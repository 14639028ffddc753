package api

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

// The routes that bear on how files are kept.
var (
	GetPolicy    = Route[PathRequest, Policy]{"POST", Prefix + "policies/get"}
	ListPolicies = Route[Nothing, List[Policy]]{"GET", Prefix + "policies"}
	SetPolicy    = Route[PolicyChange, Policy]{"POST", Prefix + "policies/set"}

	SetPin   = Route[PinChange, Pin]{"POST", Prefix + "pins/set"}
	GetPin   = Route[PathRequest, Pin]{"POST", Prefix + "pins/get"}
	ListPins = Route[Nothing, List[Pin]]{"GET", Prefix + "pins"}

	ListTrash    = Route[PathRequest, List[Trashed]]{"POST", Prefix + "trash/list"}
	RestoreTrash = Route[RestoreRequest, Trashed]{"POST", Prefix + "trash/restore"}
	EmptyTrash   = Route[EmptyRequest, Count]{"POST", Prefix + "trash/empty"}

	Check = Route[CheckRequest, CheckReply]{"POST", Prefix + "check"}

	GetBudgets = Route[Nothing, core.Budgets]{"GET", Prefix + "budgets"}
	SetBudgets = Route[BudgetChange, core.Budgets]{"POST", Prefix + "budgets/set"}

	ListRecalls  = Route[Nothing, List[Recall]]{"GET", Prefix + "recalls"}
	CancelRecall = Route[RecallRequest, Nothing]{"POST", Prefix + "recalls/cancel"}

	ChangeNode = Route[NodeChange, NodeChanged]{"POST", Prefix + "nodes/change"}
)

// Path is a string, or {"base64": "..."} if it is not UTF-8.
type Path = journal.Text

// MaxListed bounds the items of a List.
const MaxListed = 100_000

// List is as many items as fit in a reply.
type List[T any] struct {
	Items []T `json:"items"`
	// Omitted counts those that did not.
	Omitted int `json:"omitted"`
}

// Add keeps an item if there is room.
func (l *List[T]) Add(item T) {
	if len(l.Items) < MaxListed {
		l.Items = append(l.Items, item)
	} else {
		l.Omitted++
	}
}

// NewList returns a list that is [] in JSON, not null.
func NewList[T any]() List[T] { return List[T]{Items: []T{}} }

// PathRequest names a file or a directory. Empty is the root.
type PathRequest struct {
	Path Path `json:"path"`
}

// Policy describes a directory.
type Policy struct {
	Path    Path        `json:"path"`
	Set     core.Policy `json:"set"`
	InForce core.Policy `json:"in_force"`
}

// PolicyChange changes the fields that are present. A zero value means "inherit".
type PolicyChange struct {
	Path Path `json:"path"`
	// Clear first removes all that is set, except a pin.
	Clear    bool            `json:"clear,omitempty"`
	Replicas *int            `json:"replicas,omitempty"`
	Width    *int            `json:"stripe_width,omitempty"`
	Striping *core.Striping  `json:"striping,omitempty"`
	Write    *core.WriteMode `json:"write,omitempty"`
	Lifetime *time.Duration  `json:"lifetime_ns,omitempty"`
	Erasure  *core.Code      `json:"erasure,omitempty"`
	Encrypt  *core.Switch    `json:"encrypt,omitempty"`
	Imports  *core.Imports   `json:"imports,omitempty"`
}

// PinChange pins or unpins a file or a directory.
type PinChange struct {
	Path   Path `json:"path"`
	Pinned bool `json:"pinned"`
}

// Pin says how much of a file or a directory is on benefactors that are online.
type Pin struct {
	Path   Path       `json:"path"`
	Pinned bool       `json:"pinned"`
	Files  int        `json:"files"`
	Bytes  core.Bytes `json:"bytes"`
	Online core.Bytes `json:"online_bytes"`
}

// Trashed is a file that was deleted or replaced.
type Trashed struct {
	ID      core.VersionID `json:"id"`
	Path    Path           `json:"path"`
	Size    core.Bytes     `json:"size"`
	Owner   core.UserName  `json:"owner"`
	Deleted time.Time      `json:"deleted"`
	By      core.UserName  `json:"by"`
	// NarrowedMode, in octal, is set if a restored file was given a narrower mode than it had.
	NarrowedMode string `json:"narrowed_mode,omitempty"`
}

// RestoreRequest names a file in the trash.
type RestoreRequest struct {
	// Item is an id, or a path for the last file deleted there.
	Item Path `json:"item"`
	// To is empty for where it was.
	To Path `json:"to,omitempty"`
}

// EmptyRequest empties the trash of files that were deleted at least this long ago.
type EmptyRequest struct {
	OlderThanSeconds int64 `json:"older_than_seconds,omitempty"`
}

// Count is how many things were done.
type Count struct {
	Count int `json:"count"`
}

// CheckRequest says what to check, and how closely.
type CheckRequest struct {
	Path Path `json:"path,omitempty"`
	// AtRisk asks the metadata only; ReadData reads every byte.
	AtRisk   bool `json:"at_risk,omitempty"`
	ReadData bool `json:"read_data,omitempty"`
	// DeleteOrphans deletes the objects that nothing refers to.
	DeleteOrphans bool `json:"delete_orphans,omitempty"`
	// Thaw first ends a freeze, by declaring that the metadata is right.
	Thaw bool `json:"thaw,omitempty"`
}

// CheckReply is what a check found.
type CheckReply struct {
	Files  int           `json:"files"`
	Bytes  core.Bytes    `json:"bytes"`
	Damage List[Finding] `json:"damage"`
	AtRisk List[Finding] `json:"at_risk"`
	// Unread counts the durable copies that were to be read, and are offline.
	Unread int `json:"unread"`

	Orphans     int        `json:"orphans"`
	OrphanBytes core.Bytes `json:"orphan_bytes"`
	// Unexplained counts objects from just before a recovery, which are kept until a thaw.
	Unexplained int `json:"unexplained"`
	// UnexplainedReplicas counts such replicas on the benefactors that are online.
	UnexplainedReplicas int `json:"unexplained_replicas"`
	// Frozen, if not empty, says why nothing is being deleted.
	Frozen string `json:"frozen"`
}

// Finding is something about one file.
type Finding struct {
	Path    Path   `json:"path"`
	Trashed bool   `json:"trashed"`
	Text    string `json:"text"`
}

// BudgetChange is in bytes per second, with 0 for no limit.
type BudgetChange struct {
	// Reset first goes back to the server's settings.
	Reset        bool       `json:"reset,omitempty"`
	Repair       *core.Rate `json:"repair,omitempty"`
	DurableRead  *core.Rate `json:"durable_read,omitempty"`
	DurableWrite *core.Rate `json:"durable_write,omitempty"`
}

// Recall is an object on its way from tape or an archive.
type Recall struct {
	Object  string    `json:"object"`
	State   string    `json:"state"`
	Awaited bool      `json:"awaited"`
	Since   time.Time `json:"since"`
	Error   string    `json:"error,omitempty"`
	// Paths are the first few files in it.
	Paths []Path `json:"paths"`
}

// RecallRequest names a recall by its object, or by the path of a file in it.
type RecallRequest struct {
	Item Path `json:"item"`
}

// NodeAction is what an operator does to a benefactor.
type NodeAction string

// The actions.
const (
	Drain   NodeAction = "drain"
	Undrain NodeAction = "undrain"
	Forget  NodeAction = "forget"
	Revoke  NodeAction = "revoke"
)

// NodeChange names a benefactor by its id or, if only one has it, its name.
type NodeChange struct {
	Node   string     `json:"node"`
	Action NodeAction `json:"action"`
}
