package metadata

import (
	"context"
	"encoding/json"
	"net/netip"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// The namespace and the fleet are private, so that no caller can go round the
// Service's rules. The interfaces here pass on those of their methods to which
// the Service has nothing to add.

// plainOperations are the users' operations that need only the namespace.
type plainOperations interface {
	Stat(ctx context.Context, who core.User, p core.Path) (core.Entry, error)
	Readable(ctx context.Context, who core.User, p core.Path) (core.Entry, error)
	List(ctx context.Context, who core.User, dir core.Path, after string, limit int) ([]core.Entry, error)
	Rmdir(ctx context.Context, who core.User, p core.Path) error
	SetAttributes(ctx context.Context, who core.User, p core.Path, a core.Attributes) error
}

// Routing chooses benefactors for transfers, and hears how fast those went.
type Routing interface {
	JustLeft() (ids []core.NodeID)
	Observe(id core.NodeID, sent core.Bytes, busy time.Duration)
	ObserveClient(bytes core.Bytes, took time.Duration)
	Receivers(width int) []core.NodeID
	Serves(addr netip.AddrPort) bool
}

// Routing returns the view for those who set up data channels.
func (s *Service) Routing() Routing { return s.fleet }

// Admin is the operator's view. It has all that users may do, too.
type Admin struct {
	*Service
	adminNamespace
	adminFleet
}

type adminNamespace interface {
	Walk(ctx context.Context, p core.Path, visit func(namespace.Visit) error) error
	Usages(ctx context.Context) (map[core.UserName]namespace.Usage, error)
	SetQuota(ctx context.Context, owner core.UserName, quota core.Bytes) error
	Change() core.Change
}

type adminFleet interface {
	Counts() fleet.Counts
	Exposure(id core.VersionID) fleet.Exposure
	Frozen() string
	Map(id core.VersionID, first, most int) (count int, page []fleet.Replicas)
	Online() int
	Ready() bool
	Terms(id core.VersionID) fleet.VersionTerms
	Unexplained() (count int)
}

// Admin returns the operator's view.
func (s *Service) Admin() Admin { return Admin{s, s.namespace, s.fleet} }

// Benefactors is the view for the server's end of the benefactors' protocol.
type Benefactors interface {
	core.Broker
	connector
	Mark() (core.Mark, bool)
	RecordWitness(ctx context.Context, who string, m core.Mark) error
	Forget(ctx context.Context, id core.NodeID) error
}

type connector interface {
	Connect(h fleet.Hello, agent fleet.Agent) (*fleet.Connection, error)
}

// Benefactors returns the view for the server's end of the benefactors'
// protocol.
func (s *Service) Benefactors() Benefactors {
	return struct {
		Admin
		connector
		*history
	}{s.Admin(), s.fleet, s.history}
}

// JournalSource is the view for the journal's writer.
type JournalSource interface {
	exporter
	Records(ctx context.Context) (map[string]json.RawMessage, error)
	Witness(who string, m core.Mark) bool
	RecheckTier(ctx context.Context, why string) error
}

type exporter interface {
	Change() core.Change
	Journaled(ctx context.Context) (core.Change, error)
	Export(ctx context.Context, whole bool, emit func(journal.Line) error) error
	Exported(ctx context.Context, through core.Change) error
}

// JournalSource returns the view for the journal's writer.
func (s *Service) JournalSource() JournalSource {
	return struct {
		*Service
		exporter
		*history
	}{s, s.namespace, s.history}
}
