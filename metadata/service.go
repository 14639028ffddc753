package metadata

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// Tier is the durable tier.
type Tier interface {
	fleet.Restorer
	// Flush stores versions as one object, which it names after name.
	Flush(ctx context.Context, name core.VersionID, items []core.Flush) ([]core.Flushed, error)
	Remove(ctx context.Context, at core.DurableCopy) error
	// Verify checks a durable copy. It fails with fault.Corrupt or fault.NotFound
	// only if the copy is bad.
	Verify(ctx context.Context, want core.Expected, effort core.Effort) (core.Verdict, error)
	// Answers returns nil if the tier can be read now.
	Answers(ctx context.Context) error
	Objects(ctx context.Context, fn func(at core.DurableCopy, size core.Bytes)) error
	// Written counts the bytes sent so far.
	Written() core.Bytes
}

// Journal is the durable tier's copy of the namespace.
type Journal interface {
	// Sync returns nil once the journal has every change made before the call.
	Sync(ctx context.Context) error
	Holds(change core.Change) bool
	// Restart writes the journal anew, whatever it held.
	Restart(ctx context.Context) error
	// Verify reads the whole journal, and writes it anew if it finds damage.
	Verify(ctx context.Context) (damage, err error)
}

// Copier moves file data on the front end, where a commit or a checksum needs that.
type Copier interface {
	// Recut stores pieces of chunks as chunks of their own.
	Recut(ctx context.Context, handle core.Handle, pieces []core.Piece, chunkSize core.Bytes) error
	Hash(ctx context.Context, handle core.Handle, pieces []core.Piece, a checksum.Algorithm) ([]byte, error)
	// ReadReplica copies one replica as it is stored, and returns fault.Corrupt
	// if the replica fails its checksums or, given a key, its seal.
	ReadReplica(ctx context.Context, w io.Writer, c core.Chunk, from core.Holder, key *seal.Key) error
	// Encode stores the parity of a group of chunks under another handle.
	Encode(ctx context.Context, handle core.Handle, group []core.Piece, parity uint8, to core.Handle) error
	// Pull fetches some chunks of an imported file, and Download a whole file
	// that has no chunks yet.
	Pull(ctx context.Context, handle core.Handle, file origin.Info, chunks []core.Chunk) error
	Download(ctx context.Context, handle core.Handle, file origin.Info, chunkSize core.Bytes) error
	// Unspool deletes a chunk that the front end held.
	Unspool(id core.ChunkID)
}

// Options configure a Service.
type Options struct {
	Store    kv.Store
	Registry *registry.Registry
	// Crowded, if not nil, fails while the store has no room for more names.
	Crowded func() error
	// Tier and Journal are nil where there is no durable tier.
	Tier      Tier
	Journal   Journal
	Copier    Copier
	TicketKey ticket.Key
	MasterKey MasterKey
	Origins   *origin.Client
	// Recheck is how long an import that is cached whole is served without asking its origin.
	Recheck             time.Duration
	Eviction            evict.Policy
	HighWater, LowWater float64

	Replicas, StripeWidth int
	ChunkSize             core.Bytes
	Placement             placement.Policy
	Grace, Trash          time.Duration
	// Patience bounds a client's wait for the durable tier.
	Patience time.Duration
	// MaxBacklog is how much may wait for the flush before writers are slowed; 0 is no bound.
	MaxBacklog core.Bytes
	// BundleWait, if not 0, has small files wait that long to be flushed together.
	BundleWait time.Duration
	// RewriteWait is the longest that a small change to a large file waits for its flush.
	RewriteWait time.Duration
	// ScrubEvery is the time for one pass of the scrub; 0 is none.
	ScrubEvery time.Duration
	// ScrubSample is the share of the durable copies that a pass reads.
	ScrubSample float64
	// Sequential tells that the tier is a tape. One bad object then does not start a recheck of all.
	Sequential bool
	Log        zerolog.Logger
}

// Service is the metadata of one store. Its methods are what users may do.
// Other callers each have a view of their own: see views.go.
type Service struct {
	plainOperations
	opts      Options
	namespace *namespace.Namespace
	fleet     *fleet.Fleet
	// versions counts the ids made in this era.
	versions atomic.Uint64
	// refreshing is held while a version's record is read and passed to the
	// fleet, so that the two are one step.
	refreshing keyLocks[core.VersionID]

	// The state of the reads and uploads that are open.
	leases       leases
	reservations quotaReservations
	backpressure backpressure
	writing      objectsInFlight
	patchKeys    patchKeys
	// patches lets patches of one file commit in turn, so that they do not keep
	// making each other start over. Correctness does not rest on it.
	patches keyLocks[core.Path]
	// storingKeys is held for reading while a file's key is wrapped and stored.
	storingKeys sync.RWMutex

	upkeep
}

// Open loads every version. If any cannot be read it fails, since a fleet that
// knew only some would take the chunks of the rest for garbage.
func Open(ctx context.Context, o Options) (*Service, error) {
	s := &Service{opts: o}
	s.upkeep, s.backpressure.service = newUpkeep(s), s
	fleetOptions := fleet.Options{
		Era: o.Registry.Era(), KnowsEra: o.Registry.KnowsEra, Grace: o.Grace, Placement: o.Placement, Patience: o.Patience,
		TicketKey: o.TicketKey, Departed: s.noteDeparture, BadCopy: s.losses.noteBadCopy, Log: o.Log,
		Origins: s.puller, Width: o.StripeWidth, Eviction: o.Eviction, HighWater: o.HighWater, LowWater: o.LowWater,
	}
	fleetOptions.MissedEnd = o.Registry.IsIncomplete
	fleetOptions.Foreign = func(node string, era core.Era) { s.history.Witness("benefactor "+node, core.Mark{Era: era}) }
	if o.Tier != nil {
		fleetOptions.Durable = o.Tier
	}
	s.fleet = fleet.New(fleetOptions)
	nodes, err := o.Registry.Nodes(ctx)
	if err != nil {
		return nil, err
	}
	for _, n := range nodes {
		if !n.Revoked {
			s.fleet.Expect(n.ID, n.Name, n.Departed)
		}
	}
	mended := func(flaw namespace.Flaw, p core.Path) {
		o.Log.Warn().Str("path", string(p)).Str("flaw", string(flaw)).Msg("mending what an earlier recovery left")
	}
	s.namespace, err = namespace.Open(ctx, o.Store, namespace.Options{Changed: s.refresh, CopyNeeded: s.fleet.DurableCopyNeeded, Journal: o.Journal != nil, Mended: mended})
	if err != nil {
		return nil, err
	}
	s.plainOperations = s.namespace
	if err := o.Registry.EndEras(ctx, s.namespace.Change()); err != nil {
		return nil, err
	}
	if err := s.history.resumeFreeze(ctx); err != nil {
		return nil, err
	}
	if s.rechecker.state, err = o.Registry.Recheck().Get(ctx); err != nil {
		return nil, err
	}
	err = s.namespace.Versions(ctx, func(v namespace.Stored) error {
		s.put(v)
		s.track(v)
		return nil
	})
	return s, err
}

func (s *Service) newVersionID() core.VersionID {
	return s.opts.Registry.Era().Version(s.versions.Add(1))
}

func (s *Service) checkRoom() error {
	if s.opts.Crowded == nil {
		return nil
	}
	return s.opts.Crowded()
}

// Mkdir makes a directory, unless the store has no room for more names.
func (s *Service) Mkdir(ctx context.Context, who core.User, p core.Path) error {
	if crowded := s.checkRoom(); crowded != nil {
		return crowded
	}
	return s.namespace.Mkdir(ctx, who, p)
}

// refresh tells the fleet and the background jobs what a version's record now says.
func (s *Service) refresh(id core.VersionID) {
	// A refresh cannot be cancelled, since the change is already made. It answers
	// no client, so it need not confirm that this server leads.
	ctx := kv.WithLocalReads(context.Background())
	unlock, _ := s.refreshing.lock(ctx, id) // fails only if ctx ends
	defer unlock()
	v, err := s.namespace.Header(ctx, id)
	if err == nil && (!s.fleet.Amend(id, termsOf(v)) || v.Coded && !s.fleet.Coded(id)) {
		if v, err = s.namespace.Version(ctx, id); err == nil {
			s.put(v)
		}
	}
	switch {
	case err == nil:
		s.track(v)
	case fault.Is(err, fault.NotFound) && s.namespace.Sync(ctx) == nil:
		s.fleet.Drop(id)
		s.untrack(id)
	default:
		s.fleet.Freeze("a version's record could not be read: " + err.Error())
	}
}

// put adds a version and its parity to the fleet, unless it has them already.
func (s *Service) put(v namespace.Stored) {
	if !s.fleet.Has(v.ID) {
		s.fleet.Put(v.Version, termsOf(v))
	}
	if v.Coded {
		s.fleet.AddParity(v.ID, v.Code, v.Parity)
	}
}

func termsOf(v namespace.Stored) fleet.VersionTerms {
	terms := fleet.VersionTerms{Role: fleet.RoleSpare, Replicas: v.Replicas, Durable: v.Durable, Scratch: v.Scratch, Pinned: v.Pinned, Origin: v.Origin, Imports: v.Imports, Key: v.Key}
	terms.Loss = v.Loss
	if v.Loss.Durable != core.Sound {
		terms.Durable, terms.Flawed = nil, v.Durable
	}
	switch v.State {
	case namespace.StateLive:
		terms.Role = fleet.RoleFile
	case namespace.StatePending:
		terms.Role = fleet.RolePartial
	case namespace.StateRetired:
		terms.Retired = true
	default:
	}
	return terms
}

// Status describes the store at one moment.
type Status struct {
	fleet.Status
	// FlushError is why the durable tier last failed, if it has not worked since.
	FlushError string
	// Braking tells that writers are being slowed for the flush.
	Braking bool
	// Uncoded counts the files that wait for their parity, and Shards is the most benefactors that any needs.
	Uncoded, Shards int
	Losses          Losses
}

// Status describes the store now. It takes time in proportion to the number of
// benefactors.
func (s *Service) Status() Status {
	now := s.fleet.Status()
	if s.opts.Tier == nil {
		now.Backlog = 0 // nothing waits for a tier that is not there
	}
	return Status{now, s.flusher.lastError(), s.flusher.backlogIsOver(), s.coder.waitingCount(), int(s.coder.shardsWanted.Load()), s.losses.report()}
}
