package metadata

import (
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/ticket"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// Tier is the durable tier.
type Tier interface {
	fleet.Restorer
	// Flush stores a version, whose chunks it reads under handle.
	Flush(ctx context.Context, handle core.Handle, v core.Version) (core.DurableCopy, core.Digests, error)
	Remove(ctx context.Context, at core.DurableCopy) error
}

// Copier moves file data on the front end, where a commit or a checksum needs that.
type Copier interface {
	// Recut stores pieces of chunks as chunks of their own.
	Recut(ctx context.Context, handle core.Handle, pieces []core.Piece, chunkSize core.Bytes) error
	Hash(ctx context.Context, handle core.Handle, pieces []core.Piece, a checksum.Algorithm) ([]byte, error)
	// Unspool deletes a chunk that the front end held.
	Unspool(id core.ChunkID)
}

// Options configure a Service.
type Options struct {
	Store    kv.Store
	Registry *registry.Registry
	// Tier is nil where there is none.
	Tier      Tier
	Copier    Copier
	TicketKey ticket.Key

	Replicas, StripeWidth int
	ChunkSize             core.Bytes
	Grace, Trash          time.Duration
	Log                   zerolog.Logger
}

// Service is the metadata of one store. Operations on names alone are the
// embedded namespace's.
type Service struct {
	*namespace.Namespace
	Fleet *fleet.Fleet

	opts    Options
	leases  leases
	flusher *flusher
	patches pathLocks

	// mu makes reading a version's record and telling the fleet one step.
	mu       sync.Mutex
	retired  map[core.VersionID]struct{}
	versions uint64
}

// Open loads every version. If any cannot be read it fails, since a fleet that
// knew only some would take the chunks of the rest for garbage.
func Open(ctx context.Context, o Options) (*Service, error) {
	s := &Service{opts: o, retired: map[core.VersionID]struct{}{}}
	s.flusher = newFlusher(s)
	fleetOptions := fleet.Options{
		Era: o.Registry.Era(), KnowsEra: o.Registry.KnowsEra, Grace: o.Grace,
		TicketKey: o.TicketKey, Departed: s.noteDeparture, Log: o.Log,
	}
	if o.Tier != nil {
		fleetOptions.Durable = o.Tier
	}
	s.Fleet = fleet.New(fleetOptions)
	nodes, err := o.Registry.Nodes(ctx)
	if err != nil {
		return nil, err
	}
	for _, n := range nodes {
		s.Fleet.Expect(n.ID, n.Name, n.Departed)
	}
	s.Namespace, err = namespace.Open(ctx, o.Store, namespace.Options{Changed: s.refresh, Relied: s.Fleet.Relied})
	if err != nil {
		return nil, err
	}
	err = s.Versions(ctx, func(v namespace.Stored) error {
		s.Fleet.Put(v.Version, termsOf(v))
		s.track(v)
		return nil
	})
	return s, err
}

// Run repairs, flushes and cleans up until ctx ends.
func (s *Service) Run(ctx context.Context) {
	var workers sync.WaitGroup
	workers.Go(func() { s.Fleet.Run(ctx) })
	workers.Go(func() { s.keepHouse(ctx) })
	if s.opts.Tier != nil {
		for range flushesAtOnce {
			workers.Go(func() { s.flusher.work(ctx) })
		}
	}
	workers.Wait()
}

func (s *Service) newVersionID() core.VersionID {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.versions++
	return s.opts.Registry.Era().Version(s.versions)
}

// refresh brings the fleet into line with a version's record.
func (s *Service) refresh(id core.VersionID) {
	ctx := context.Background() // the change is made; the fleet must hear of it
	s.mu.Lock()
	defer s.mu.Unlock()
	v, err := s.Header(ctx, id)
	if err == nil && !s.Fleet.Amend(id, termsOf(v)) {
		if v, err = s.Version(ctx, id); err == nil {
			s.Fleet.Put(v.Version, termsOf(v))
		}
	}
	switch {
	case err == nil:
		s.track(v)
	case fault.Is(err, fault.NotFound) && s.settleWrites(ctx) == nil:
		delete(s.retired, id)
		s.Fleet.Drop(id)
	default:
		s.Fleet.Freeze("a version's record could not be read: " + err.Error())
	}
}

// settleWrites must come between reading that something is gone and deleting
// its data: a read can see a commit whose fsync is still under way.
func (s *Service) settleWrites(ctx context.Context) error {
	return s.opts.Store.Update(ctx, func(kv.Txn) error { return nil })
}

// track queues the work that a version's state calls for.
func (s *Service) track(v namespace.Stored) {
	switch {
	case v.State == namespace.StateRetired:
		s.retired[v.ID] = struct{}{}
	case v.State != namespace.StatePending && v.Durable == nil && s.opts.Tier != nil:
		s.flusher.add(v.ID)
	}
}

func termsOf(v namespace.Stored) fleet.Terms {
	terms := fleet.Terms{Role: fleet.Spare, Replicas: v.Replicas, Durable: v.Durable}
	switch v.State {
	case namespace.StateLive:
		terms.Role = fleet.File
	case namespace.StatePending:
		terms.Role = fleet.Partial
	default:
	}
	return terms
}

// noteDeparture saves the next start from waiting for a benefactor long gone.
func (s *Service) noteDeparture(id core.NodeID, departed bool) {
	err := s.opts.Registry.UpdateNode(context.Background(), id, func(n *registry.Node) { n.Departed = departed })
	if err != nil {
		s.opts.Log.Warn().Err(err).Stringer("node", id).Msg("cannot record a benefactor's attendance")
	}
}

// Status describes the store at one moment.
type Status struct {
	fleet.Status
	// FlushError is why the durable tier last failed, if it has not worked since.
	FlushError string
}

// Status costs time in proportion to the number of benefactors.
func (s *Service) Status() Status { return Status{s.Fleet.Status(), s.flusher.lastError()} }
