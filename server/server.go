package server

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/activity"
	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/disk"
	"github.com/gleaner-grid/gleaner/internal/evict"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/gsi"
	"github.com/gleaner-grid/gleaner/internal/identity"
	"github.com/gleaner-grid/gleaner/internal/pages"
	"github.com/gleaner-grid/gleaner/internal/placement"
	"github.com/gleaner-grid/gleaner/internal/throttle"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
	"github.com/gleaner-grid/gleaner/server/cluster"
	"github.com/gleaner-grid/gleaner/server/dashboard"
	"github.com/gleaner-grid/gleaner/server/library"
	"github.com/gleaner-grid/gleaner/server/operator"
	"github.com/gleaner-grid/gleaner/server/watch"
)

// What the server's folder holds, besides the authority and server.json.
const (
	lockFile      = "lock"
	metadataFile  = "metadata.db"
	spoolFolder   = "spool"
	ftpsCertFile  = "ftps-cert.pem"
	ftpsKeyFile   = "ftps-key.pem"
	durableFolder = "durable"
	stagingFolder = "staging"
	recallsFile   = "recalls.json"
	masterKeyFile = "master.key"
	uptimeFile    = "uptimes.json"
	builtInFolder = "benefactors"
)

// firstUser is the account that a first start makes.
const firstUser core.UserName = "gleaner"

// Ready describes a server that has begun to answer.
type Ready struct {
	// FTP and HTTP are addresses at which this machine reaches the front end and the dashboard.
	FTP, HTTP string
	// User and Password are set only at the first start.
	User     core.UserName
	Password string
	Durable  string
	// LoopbackOnly tells that no other machine can join.
	LoopbackOnly bool
}

type server struct {
	settings conf.Server
	log      zerolog.Logger
	started  time.Time
	// cleanUp is run last to first.
	cleanUp []func()

	sockets
	store      kv.Store
	registry   *registry.Registry
	authority  *identity.Authority
	chunks     *chunkio.Client
	metadata   *metadata.Service
	tier       tier
	tierIsAway bool
	budgets    budgets
	masterKey  masterKey
	site       *gsi.Site
	logins     throttle.Logins
	board      activity.Board
	accepting  atomic.Bool
	relay      *dtp.Mover
	keyring    dtp.Keyring
}

// Serve runs a store until ctx ends, and then lets transfers finish.
func Serve(ctx context.Context, settings conf.Server, log zerolog.Logger, ready func(Ready)) error {
	s := &server{settings: settings, log: log, started: time.Now().UTC()}
	defer s.close()
	for _, step := range []func(context.Context) error{s.lock, s.listen, s.openSite, s.openRegistry, s.openMetadata} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return s.run(ctx, ready)
}

func (s *server) close() {
	for _, undo := range slices.Backward(s.cleanUp) {
		undo()
	}
}

func (s *server) closeLater(c io.Closer) { s.cleanUp = append(s.cleanUp, func() { _ = c.Close() }) }

// background runs work until the clean-up reaches it, so that each part stops
// before those that it uses.
func (s *server) background(work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	worker.Go(func() { work(ctx) })
	s.cleanUp = append(s.cleanUp, func() { cancel(); worker.Wait() })
}

func (s *server) path(name string) string { return filepath.Join(s.settings.Dir, name) }

func (s *server) lock(context.Context) error {
	if err := disk.MkdirAll(s.settings.Dir, 0o700); err != nil {
		return fault.Wrap(fault.Unavailable, err, "cannot make the server's folder; choose another with --dir")
	}
	lock, err := disk.Lock(s.path(lockFile))
	if fault.Is(err, fault.Conflict) {
		return fault.New(fault.Conflict, "another server is already running in %s; stop it, or choose another folder with --dir", s.settings.Dir)
	} else if err != nil {
		return err
	}
	s.closeLater(lock)
	api.RemoveRunning(s.settings.Dir)
	return nil
}

func (s *server) openRegistry(ctx context.Context) (err error) {
	if s.store, err = bolt.Open(s.path(metadataFile)); err != nil {
		return err
	}
	s.closeLater(s.store)
	if s.registry, err = registry.Open(ctx, s.store, nil); err != nil {
		return err
	}
	s.authority, err = identity.LoadAuthority(s.settings.Dir, s.registry.Cluster())
	return err
}

func (s *server) openMetadata(ctx context.Context) error {
	spool, err := openSpool(s.path(spoolFolder))
	if err != nil {
		return err
	}
	s.chunks = chunkio.NewClient(chunkio.Options{
		Self: core.FrontEnd(), Local: spool, ScratchDir: s.path(spoolFolder), Authority: s.authority.Pool(),
		AlwaysTLS: s.settings.ChunkTLS, Pool: pages.NewPool(s.settings.RelayMemory),
	})
	s.cleanUp = append(s.cleanUp, s.chunks.Close)
	origins, err := s.openOrigins()
	if err != nil {
		return err
	}
	s.masterKey.server = s
	// The tier and the copier read chunks through the service that uses them.
	late := &lateService{}
	options := metadata.Options{
		Store: s.store, Registry: s.registry, Copier: copier{s.chunks, late, spool, origins}, TicketKey: s.authority.Secret("tickets"),
		Replicas: s.settings.Replicas, StripeWidth: s.settings.StripeWidth, ChunkSize: s.settings.ChunkSize,
		Grace: s.settings.Grace, Trash: s.settings.Trash, Placement: placement.Policy(s.settings.Placement),
		Patience: s.settings.RecallWait, MaxBacklog: s.settings.MaxBacklog, ScrubEvery: s.settings.ScrubEvery, Log: s.log,
		MasterKey: s.masterKey.get, Origins: origins, Recheck: s.settings.OriginRecheck,
		Eviction: evict.Policy(s.settings.Eviction), HighWater: s.settings.HighWater, LowWater: s.settings.LowWater,
	}
	if err := s.openTier(ctx, late, &options); err != nil {
		return err
	}
	if s.metadata, err = metadata.Open(ctx, options); err != nil {
		return err
	}
	late.Service, s.budgets.server = s.metadata, s
	s.board.Downloaded = s.metadata.Fleet.ObserveClient
	s.startTier(ctx)
	return s.budgets.Change(ctx, nil)
}

type lateService struct{ *metadata.Service }

func (s *server) run(ctx context.Context, ready func(Ready)) error {
	s.relay = dtp.NewMover(dtp.MoverOptions{Chunks: s.chunks, Broker: s.metadata, Keyring: &s.keyring, Ports: s.settings.Data.Ports})
	token := identity.Token{
		Kind: identity.Operator, Addrs: s.advertised(), Pin: s.authority.Pin(),
		Secret: hex.EncodeToString(s.authority.Secret("operator")[:16]),
	}
	users := library.New(library.Options{
		Metadata: s.metadata, Registry: s.registry, Site: s.site, Anonymous: s.anonymous(), Logins: &s.logins, Board: &s.board, OperatorSecret: token.Secret,
		Authority: s.authority.CertDER(), ChunkTLS: s.settings.ChunkTLS, MaxSessions: s.settings.MaxSessions, Log: s.log,
	})
	benefactors := cluster.New(cluster.Options{
		Users:     users,
		Authority: s.authority, Registry: s.registry, Metadata: s.metadata, Budgets: s.budgets.InForce, Keyring: &s.keyring,
		OfflineAfter: s.settings.OfflineAfter, Offline: s.chunks.Forsake, ChunkTLS: s.settings.ChunkTLS, Log: s.log,
	})
	frontEnd, err := s.frontEnd(ctx, benefactors)
	if err != nil {
		return err
	}
	operating := operator.Options{
		Metadata: s.metadata, Registry: s.registry, Token: token, Describe: s.describe, Log: s.log,
		Budgets: &s.budgets, Journal: s.tier.journal, Recalls: s.tier.recalls, Revoke: benefactors.Revoke,
	}
	operating.Recorder = watch.New(watch.Options{
		Status: operating.Status, Settled: s.metadata.Fleet.Settled, Board: &s.board, UptimeFile: s.path(uptimeFile), Log: s.log,
	})
	operators := operator.New(operating)
	s.serveOperators(benefactors, operators, operating.Recorder.Metrics(), dashboard.New(dashboard.Options{
		API: operators, Token: token, Accounts: s.registry, Logins: &s.logins, Log: s.log,
	}))
	if err := s.startBuiltIn(ctx); err != nil {
		return err
	}
	s.background(s.metadata.Run)
	s.background(operating.Recorder.Run)

	announcement := Ready{FTP: reachable(s.ftp), HTTP: reachable(s.http), Durable: s.tier.name, LoopbackOnly: addrOf(s.cluster).Addr().IsLoopback()}
	password := rand.Text()[:20]
	if added, err := s.registry.FirstUser(ctx, core.User{Name: firstUser, Admin: true}, password); err != nil {
		return err
	} else if added {
		announcement.User, announcement.Password = firstUser, password
	}
	s.accepting.Store(true)
	defer context.AfterFunc(ctx, func() { s.accepting.Store(false) })()
	ready(announcement)
	token.Addrs = []string{reachable(s.cluster)}
	running := api.Running{FTP: reachable(s.ftp), HTTP: reachable(s.http), Cluster: token.Addrs[0], Secret: token.Secret, Token: token.Encode()}
	if err := running.Write(s.settings.Dir); err != nil {
		return err
	}
	defer api.RemoveRunning(s.settings.Dir)
	s.log.Info().Stringer("ftp", s.ftp.Addr()).Stringer("cluster", s.cluster.Addr()).Stringer("http", s.http.Addr()).Msg("serving")
	frontEnd.Serve(ctx, s.ftp)
	return nil
}

func (s *server) describe(status *api.Status) {
	status.Started, status.FTP, status.Durable, status.Replicas = s.started, s.ftp.Addr().String(), s.tier.name, s.settings.Replicas
	status.Pin, status.Grace = s.authority.Pin().String(), s.settings.Grace
	status.RelayedBytes, status.DownloadBytes, status.UploadBytes = s.relay.Moved(), s.board.Tally(core.Download).Bytes, s.board.Tally(core.Upload).Bytes
	if s.masterKey.inUse() {
		_, err := s.masterKey.get()
		status.MasterKey, status.MasterKeyMissing = s.masterKey.path(), err != nil
	}
	if s.tier.Tier != nil {
		status.DurableReadBytes, status.DurableWriteBytes = s.tier.ReadBytes(), s.tier.Written()
	}
}
