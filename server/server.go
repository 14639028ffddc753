package server

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/auth/throttle"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/release"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
	"github.com/gleaner-grid/gleaner/pi"
)

// What the server's folder holds, besides the authority and server.json.
const (
	lockFile      = "lock"
	metadataFile  = "metadata.db"
	spoolFolder   = "spool"
	scratchFolder = "scratch"
	ftpsCertFile  = "ftps-cert.pem"
	ftpsKeyFile   = "ftps-key.pem"
	durableFolder = "durable"
	stagingFolder = "staging"
	recallsFile   = "recalls.json"
	masterKeyFile = "master.key"
	uptimeFile    = "uptimes.json"
	builtInFolder = "benefactors"
)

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

// server is what lasts as long as the process: its ports and its front end.
type server struct {
	parts
	settings conf.Server
	log      zerolog.Logger

	sockets
	authority *identity.Authority
	site      *gsi.Site
	logins    throttle.Logins
	board     activity.Board
	relay     *dtp.Mover
	keyring   dtp.Keyring
	accepting atomic.Bool
	announced announced
	// stop ends the server, which then fails with the reason given.
	stop context.CancelCauseFunc
	// hasLed is set once this process has opened the store as its leader.
	hasLed atomic.Bool
	// leading is nil unless this server is the leader.
	leading atomic.Pointer[lead]
	// others is nil where there can be only one server.
	others *others
	// firstPassword is set if this server made the first account.
	firstPassword atomic.Pointer[string]
}

// Serve runs a store until ctx ends, and then lets transfers finish.
func Serve(ctx context.Context, settings conf.Server, log zerolog.Logger, ready func(Ready)) error {
	err := serve(ctx, settings, log, ready)
	if !errors.Is(err, errBehindJournal) {
		return err
	}
	// The old owner is shut out now, so its journal no longer changes.
	merged, err := Merge(ctx, Recovery{Dir: settings.Dir, Durable: settings.Durable, MasterKey: settings.MasterKey}, "", log)
	if err != nil {
		return fault.Wrap(fault.KindOf(err), err, "the durable tier is taken over, but its latest changes could not be read; run `gleaner recover --merge`")
	}
	log.Info().Int("files_kept", merged.Files).Int("renamed", merged.Conflicts).Msg("caught up with the last owner's journal")
	settings.TakeOver = false
	return serve(ctx, settings, log, ready)
}

var errBehindJournal = errors.New("the last owner's journal has changes that this metadata lacks")

func serve(ctx context.Context, settings conf.Server, log zerolog.Logger, ready func(Ready)) error {
	s := &server{settings: settings, log: log}
	defer s.close()
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	s.stop = stop
	for _, step := range []func(context.Context) error{s.lock, s.listen, s.openSite} {
		if err := step(running); err != nil {
			return err
		}
	}
	serve := s.serveAlone
	if len(settings.Etcd.Endpoints) > 0 {
		serve = s.serveWithOthers
	}
	err := serve(running, ready)
	if ctx.Err() != nil {
		return err
	}
	return cmp.Or(context.Cause(running), err)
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

// openEmbedded opens the metadata in the server's folder.
func (s *server) openEmbedded(ctx context.Context) (kv.Store, move.Standing, error) {
	store, err := bolt.Open(s.path(metadataFile))
	if err != nil {
		return nil, 0, err
	}
	s.closeLater(store)
	standing, err := move.StandingOf(ctx, store)
	return store, standing, err
}

func (s *server) serveAlone(ctx context.Context, ready func(Ready)) error {
	store, standing, err := s.openEmbedded(ctx)
	switch {
	case err != nil:
		return err
	case standing == move.Left:
		return fault.New(fault.Conflict, "the metadata of %s is in etcd; give --etcd, or bring it back with `gleaner migrate --to embedded`", s.settings.Dir)
	case standing == move.Filling:
		return errHalfMoved()
	}
	l := &lead{parts: &s.parts, server: s, store: store, board: &s.board, log: s.log}
	if err := l.open(ctx); err != nil {
		return err
	}
	if s.settings.TakeOver && l.tier.journal != nil && l.tier.journal.IsForeign() {
		return errBehindJournal
	}
	s.authority = l.authority
	s.relay = dtp.NewMover(dtp.MoverOptions{Chunks: l.chunks, Broker: l.metadata, Keyring: &s.keyring, Ports: s.settings.Data.Ports})
	frontEnd, err := s.frontEnd(ctx, backing{
		gateway: l.gateway, accounts: l.registry, reach: l.benefactors.Reach, receivers: l.receivers, encrypts: l.masterKey.inUse,
		observe: l.metadata.Routing().Observe, serves: l.metadata.Routing().Serves,
	})
	if err != nil {
		return err
	}
	l.openDoors()
	s.servePorts()
	s.startBuiltIn(ctx)
	l.startWork()
	if err := l.makeFirstUser(ctx); err != nil {
		return err
	}
	return s.run(ctx, frontEnd, l.tier.name, ready)
}

func (s *server) run(ctx context.Context, frontEnd *pi.Server, durable string, ready func(Ready)) error {
	announcement := Ready{FTP: reachable(s.ftp), HTTP: reachable(s.http), Durable: durable, LoopbackOnly: addrOf(s.cluster).Addr().IsLoopback()}
	if password := s.firstPassword.Load(); password != nil {
		announcement.User, announcement.Password = firstUser, *password
	}
	s.accepting.Store(true)
	ready(announcement)
	defer s.endAnnouncing()
	if err := s.beginAnnouncing(); err != nil {
		return err
	}
	s.log.Info().Stringer("ftp", s.ftp.Addr()).Stringer("cluster", s.cluster.Addr()).Stringer("http", s.http.Addr()).Str("version", release.Version()).Msg("serving")
	var draining sync.WaitGroup
	draining.Go(func() {
		<-ctx.Done()
		s.accepting.Store(false)
		s.drain()
	})
	frontEnd.Serve(ctx, s.ftp)
	draining.Wait()
	return nil
}

// drain waits for all the store's transfers, if this server leads.
func (s *server) drain() {
	l, stopped := s.leading.Load(), time.Now()
	if l == nil {
		return
	}
	if s.others != nil {
		time.Sleep(time.Second) // other front ends report theirs a little late
	}
	l.gateway.Drain(stopped, func() bool { return s.leading.Load() == l })
}
