package benefactor

import (
	"cmp"
	"context"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/benefactor/governor"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// Mover runs data connections for clients.
type Mover interface {
	Do(ctx context.Context, order *wire.DataOrder, progress func(core.Bytes)) (*wire.DataResult, error)
	// Drain returns when transfers have finished or been handed over.
	Drain(ctx context.Context)
	// Reset ends every transfer.
	Reset()
}

// MoverDeps is what a benefactor provides to its Mover.
type MoverDeps struct {
	Chunks  *chunkio.Client
	Broker  core.Broker
	Keyring wire.Keyring
	Local   netip.Addr
	Ports   core.PortRange
}

// Footing is the former name of MoverDeps.
type Footing = MoverDeps

// Options configure a benefactor.
type Options struct {
	Dir      string
	Settings conf.Benefactor
	// NewMover is called for each connection to the server.
	NewMover func(MoverDeps) Mover
	Log      zerolog.Logger
}

const (
	// memoryBudget bounds the buffers of all transfers. An idle benefactor holds no buffers.
	memoryBudget = 128 * core.MiB
	// The pause before reconnecting stays short, since a restarted server
	// waits only seconds for its benefactors.
	minRetry, maxRetry = 100 * time.Millisecond, 2 * time.Second
)

// Benefactor is a donated folder, locked and joined.
type Benefactor struct {
	opts      Options
	state     state
	liveState liveState
	lock      io.Closer
	store     *chunkstore.Store
	pool      *pages.Pool
	marks     markKeeper

	governor            *governor.Governor // nil if it is turned off
	repairIn, repairOut pace.Limiter

	wishes atomic.Pointer[Wishes]
	// wake is signalled when the owner's wishes, the disk or the governor may have changed.
	wake      chan struct{}
	online    atomic.Bool
	published *report
	// listenIsNew is set while --listen differs from the last run's, and has not worked yet.
	listenIsNew bool
}

// Open locks the folder, and joins the store if a token is given. Without one it writes
// nothing to a folder that has not joined: that may be a bare mount point.
func Open(ctx context.Context, o Options) (_ *Benefactor, err error) {
	b := &Benefactor{opts: o, pool: pages.NewPool(memoryBudget), wake: make(chan struct{}, 1)}
	if o.Settings.Governor {
		b.governor = governor.New(o.Dir)
	}
	token, err := b.checkSettings()
	if err != nil {
		return nil, err
	}
	if err := disk.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	if b.lock, err = lockWithRetry(ctx, filepath.Join(o.Dir, lockFile)); fault.Is(err, fault.Conflict) {
		return nil, fault.New(fault.Conflict, "another benefactor is already running in %s; stop it, or choose another folder", o.Dir)
	} else if err != nil {
		return nil, err
	}
	if err := b.open(ctx, token); err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

// checkSettings checks the settings against the folder's state. It returns the
// join token, or nil if none was given.
func (b *Benefactor) checkSettings() (_ *identity.Token, err error) {
	if b.state, err = loadState(b.opts.Dir); err != nil {
		return nil, err
	}
	settings := b.opts.Settings
	if settings.Join == "" && !b.state.joined() {
		return nil, fault.New(fault.Invalid, "%s has not joined a store: give --join TOKEN and --space SIZE, or if it has, mount its disk", b.opts.Dir)
	}
	if settings.Space == 0 && b.state.Space == 0 {
		return nil, fault.New(fault.Invalid, "say how much to donate, as in --space 100GB")
	}
	if settings.Join == "" {
		return nil, nil
	}
	token, err := identity.ParseToken(settings.Join)
	if err == nil && token.Kind != identity.Join {
		err = fault.New(fault.Invalid, "this is an operator's token; `gleaner token` prints one to join with")
	}
	return &token, err
}

func (b *Benefactor) open(ctx context.Context, token *identity.Token) (err error) {
	if b.state, err = loadState(b.opts.Dir); err != nil { // read again, now that the folder is locked
		return err
	}
	s, settings, joinedBefore := &b.state, b.opts.Settings, b.state.joined()
	host, _ := os.Hostname()
	b.listenIsNew = settings.Listen != "" && settings.Listen != s.Listen
	s.Name, s.Space, s.Listen = cmp.Or(settings.Name, s.Name, host), cmp.Or(settings.Space, s.Space), cmp.Or(settings.Listen, s.Listen)
	s.Advertise, s.DataAdvertise = cmp.Or(settings.Advertise, s.Advertise), cmp.Or(settings.Data.Advertise, s.DataAdvertise)
	s.DataPorts = cmp.Or(settings.Data.Ports, s.DataPorts)
	s.Domain = cmp.Or(settings.Domain, s.Domain)
	if settings.KeepFreeGiven {
		s.KeepFree = &settings.KeepFree
	}
	fingerprintBefore := s.Fingerprint
	if token != nil {
		if err := s.join(ctx, *token); err != nil {
			return err
		}
	}
	b.store, err = chunkstore.Open(chunkstore.Options{
		Dir: filepath.Join(b.opts.Dir, chunkFolder), Space: s.Space, KeepFree: s.keepFree(), MustExist: joinedBefore,
	})
	if err != nil {
		return err
	}
	if err := s.save(b.opts.Dir); disk.IsFull(err) && s.Fingerprint == fingerprintBefore {
		b.opts.Log.Warn().Err(err).Msg("the disk is full, so the new settings hold for this run only")
	} else if err != nil {
		return err
	}
	b.liveState.state = *s
	return b.openNotes(ctx)
}

// ID returns the benefactor's identity.
func (b *Benefactor) ID() core.NodeID { return b.state.Credential.Node }

// Close releases the folder.
func (b *Benefactor) Close() { _ = b.lock.Close() }

// Run serves until ctx ends, reconnecting as often as it takes, and then lets
// transfers finish. It also returns nil once the owner's withdrawal is complete.
// It returns an error only where trying again cannot help.
func (b *Benefactor) Run(ctx context.Context) error {
	watching, stopWatching := context.WithCancel(context.WithoutCancel(ctx))
	var watchers sync.WaitGroup
	watchers.Go(func() { b.watchOwner(watching) })
	if b.governor != nil {
		watchers.Go(func() { b.govern(watching) })
	}
	err := b.stayOnline(ctx)
	stopWatching()
	watchers.Wait()
	b.publish()
	b.marks.save(b.opts.Dir, 0)
	return err
}

func (b *Benefactor) stayOnline(ctx context.Context) error {
	pause, lastFailure := minRetry, ""
	for {
		b.waitWhilePaused(ctx)
		welcomed, err := b.runSession(ctx)
		switch kind := fault.KindOf(err); {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // being asked to stop is no failure
		case (welcomed || kind == fault.Permission) && b.withdrawn(): // the server may have forgotten this benefactor already
			b.opts.Log.Info().Str("folder", b.opts.Dir).Msg("withdrawn: no replica is left here, and the folder may be deleted")
			return nil
		case welcomed && b.wishes.Load().Paused:
			pause, lastFailure = minRetry, ""
			continue
		case kind == fault.Invalid || kind == fault.Permission || kind == fault.Unsupported:
			return err
		case welcomed:
			pause, lastFailure = minRetry, ""
		}
		if failure := fault.Message(err); failure != lastFailure || welcomed {
			lastFailure = failure
			b.opts.Log.Warn().Err(err).Msg("offline; trying again")
		}
		if !pace.Sleep(ctx, pause/2+rand.N(pause/2)) {
			return nil
		}
		pause = min(maxRetry, 2*pause)
	}
}
