package server

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/etcd"
	"github.com/gleaner-grid/gleaner/metadata/registry"
	"github.com/gleaner-grid/gleaner/server/internal/cluster"
	"github.com/gleaner-grid/gleaner/server/internal/remote"
	"github.com/gleaner-grid/gleaner/server/internal/watch"
)

// firstUser is the account that a first start makes.
const firstUser core.UserName = "gleaner"

// lead holds the parts that only one server may run: metadata, the durable
// tier, and the doors for benefactors, the client library and operators. With
// etcd it lasts one term.
type lead struct {
	*parts
	*server
	store kv.Store
	// term is nil where there can be only one server.
	term    *etcd.Term
	board   *activity.Board
	log     zerolog.Logger
	started time.Time

	registry   *registry.Registry
	authority  *identity.Authority
	chunks     *chunkio.Client
	metadata   *metadata.Service
	tier       tier
	tierIsAway bool
	budgets    budgets
	masterKey  masterKey
	token      operatorToken

	benefactors *cluster.Server
	frontEnds   *remote.Server // nil without a term
	recorder    *watch.Recorder
	doors
}

func (s *lead) open(ctx context.Context) (err error) {
	s.started = time.Now().UTC()
	if s.registry, err = registry.Open(ctx, s.store, nil); err != nil {
		return err
	}
	if err := s.takeSecrets(ctx); err != nil {
		return err
	}
	if s.authority, err = identity.LoadAuthority(s.settings.Dir, s.registry.Cluster()); err != nil {
		return err
	}
	s.authority.Life = s.settings.CertificateLife
	if err := s.token.load(ctx, s); err != nil {
		return err
	}
	if err := s.openMetadata(ctx); err != nil {
		return err
	}
	s.assembleDoors()
	s.hasLed.Store(true)
	return nil
}

func (s *lead) openMetadata(ctx context.Context) error {
	spool, err := openSpool(s.path(spoolFolder))
	if err != nil {
		return err
	}
	s.chunks = chunkio.NewClient(chunkio.Options{
		Self: core.FrontEnd(), Local: spool, ScratchDir: s.path(spoolFolder), Authority: s.authority.Pool(),
		AlwaysTLS: s.settings.ChunkTLS, Pool: pages.NewPool(s.settings.RelayMemory),
	})
	s.later(s.chunks.Close)
	origins, err := s.openOrigins()
	if err != nil {
		return err
	}
	s.masterKey.lead = s
	late := &lateService{}
	options := metadata.Options{
		Store: s.store, Registry: s.registry, Copier: copier{s.chunks, late, spool, origins}, TicketKey: s.authority.Secret("tickets"),
		Replicas: s.settings.Replicas, StripeWidth: s.settings.StripeWidth, ChunkSize: s.settings.ChunkSize,
		Grace: s.settings.Grace, Trash: s.settings.Trash, Placement: placement.Policy(s.settings.Placement),
		Patience: s.settings.RecallWait, MaxBacklog: s.settings.MaxBacklog, ScrubEvery: s.settings.ScrubEvery, Log: s.log,
		MasterKey: s.masterKey.get, Origins: origins, Recheck: s.settings.OriginRecheck, Crowded: s.crowded,
		Eviction: evict.Policy(s.settings.Eviction), HighWater: s.settings.HighWater, LowWater: s.settings.LowWater,
	}
	if err := s.openTier(ctx, late, &options); err != nil {
		return err
	}
	if s.metadata, err = metadata.Open(ctx, options); err != nil {
		return err
	}
	late.broker, late.JournalSource, s.budgets.lead = s.metadata, s.metadata.JournalSource(), s
	s.board.Downloaded = s.metadata.Routing().ObserveClient
	s.startTier(ctx)
	return s.budgets.Change(ctx, nil)
}

// lateService is filled in once the service is open. The copier and the tier are made before it, and call it later.
type lateService struct {
	broker
	metadata.JournalSource
}

type broker interface {
	core.Broker
	chunkio.KeyKeeper
}

func (s *lead) startWork() {
	s.background(s.metadata.Run)
	s.background(s.recorder.Run)
	s.background(s.masterKey.resumeRotations)
}

func (s *lead) makeFirstUser(ctx context.Context) error {
	password := rand.Text()[:20]
	added, err := s.registry.FirstUser(ctx, core.User{Name: firstUser, Admin: true}, password)
	if added && err == nil {
		s.firstPassword.Store(&password)
	}
	return err
}

// leads fails if another server may have taken over. It is called before each
// deletion.
func (s *lead) leads(ctx context.Context) error {
	if s.tier.guard != nil && s.tier.guard.Refusal() != nil {
		return s.tier.guard.Refusal()
	}
	if s.term == nil {
		return nil
	}
	return s.term.Confirm(ctx)
}

func (s *lead) receivers(striped bool) []core.NodeID {
	if striped {
		return s.metadata.Routing().Receivers(s.settings.StripeWidth)
	}
	return s.metadata.Routing().Receivers(1)
}
