package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/activity"
	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/identity"
	"github.com/gleaner-grid/gleaner/internal/pages"
	"github.com/gleaner-grid/gleaner/internal/textfile"
	"github.com/gleaner-grid/gleaner/internal/wire"
	"github.com/gleaner-grid/gleaner/metadata/kv/etcd"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
	"github.com/gleaner-grid/gleaner/server/internal/uplink"
)

const (
	campaignEvery = 250 * time.Millisecond
	// attachWait is how long a start waits for a leader, before it answers clients without one.
	attachWait = 30 * time.Second
)

// others is a server's place among several.
type others struct {
	cluster *etcd.Cluster
	self    *wire.FrontEnd
	uplink  *uplink.Uplink
	known   atomic.Pointer[[]string]
}

// leader returns its addresses, or nothing.
func (o *others) leader() []string {
	if o == nil || o.known.Load() == nil {
		return nil
	}
	return *o.known.Load()
}

func (s *server) connectEtcd(ctx context.Context) (*etcd.Cluster, error) {
	e := s.settings.Etcd
	options := etcd.Options{Endpoints: e.Endpoints, Prefix: e.Prefix, User: e.User, Log: s.log}
	if e.PasswordFile != "" {
		text, err := textfile.Read(e.PasswordFile, 8*core.KiB)
		if options.Password = strings.TrimRight(text, "\n"); err != nil {
			return nil, err
		}
	}
	if strings.HasPrefix(e.Endpoints[0], "https:") {
		options.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if e.CA != "" {
		text, err := textfile.Read(e.CA, core.MiB)
		if options.TLS.RootCAs = x509.NewCertPool(); err != nil || !options.TLS.RootCAs.AppendCertsFromPEM([]byte(text)) {
			return nil, fault.Wrap(fault.Invalid, err, "--etcd-ca: %s holds no certificate in PEM", e.CA)
		}
	}
	if e.Cert != "" { // it is read for each connection, since something else renews it
		options.TLS.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			pair, err := tls.LoadX509KeyPair(e.Cert, e.Key)
			return &pair, err
		}
		if _, err := options.TLS.GetClientCertificate(nil); err != nil {
			return nil, fault.Wrap(fault.Invalid, err, "--etcd-cert and --etcd-key are not a certificate and its key in PEM")
		}
	}
	cluster, err := etcd.Connect(ctx, options)
	if err == nil {
		s.later(cluster.Close)
	}
	return cluster, err
}

func (s *server) serveWithOthers(stop context.Context, ready func(Ready)) error {
	own, standing, err := s.openEmbedded(stop)
	switch {
	case err != nil:
		return err
	case standing == move.Filling:
		return errHalfMoved()
	case standing == move.InUse:
		return fault.New(fault.Conflict, "%s holds a store's metadata; move it with `gleaner migrate --to etcd`, or choose another folder with --dir", s.settings.Dir)
	}
	o := &others{self: &wire.FrontEnd{Protocol: wire.Protocol, Id: rand.Text(), Ftp: s.ftp.Addr().String(), Cluster: s.advertised()}}
	if o.cluster, err = s.connectEtcd(stop); err != nil {
		return err
	}
	if standing == move.Empty { // so that a start without --etcd makes no second store
		if err := move.Leave(stop, own); err != nil {
			return err
		}
	}
	s.others, s.keyring.Prefix = o, o.self.GetId()
	// A server that cannot lead for a reason of its own must not seem a standby.
	ctx, fail := context.WithCancelCause(stop)
	defer fail(nil)
	s.background(func(ctx context.Context) { fail(s.campaign(ctx)) })
	if err = s.awaitAuthority(ctx); err == nil {
		err = s.serveFrontEnd(ctx, ready)
	}
	if stop.Err() != nil {
		return nil
	}
	return cmp.Or(context.Cause(ctx), err)
}

func (s *server) serveFrontEnd(ctx context.Context, ready func(Ready)) error {
	scratch := s.path(scratchFolder)
	if err := cmp.Or(os.RemoveAll(scratch), os.Mkdir(scratch, 0o700)); err != nil {
		return err
	}
	chunks := chunkio.NewClient(chunkio.Options{
		Self: core.Library(), ScratchDir: scratch, Authority: s.authority.Pool(), AlwaysTLS: s.settings.ChunkTLS, Pool: pages.NewPool(s.settings.RelayMemory),
	})
	s.later(chunks.Close)
	up := uplink.New(uplink.Options{
		Leader: s.others.leader, TLS: s.authority.ClientTLS(), Self: s.others.self, Keyring: &s.keyring, Board: &s.board,
		Relayed: func() core.Bytes { return s.relay.Moved() }, Offline: chunks.Forsake, Log: s.log,
	})
	s.others.uplink, s.board.Downloaded = up, up.ObserveClient
	s.relay = dtp.NewMover(dtp.MoverOptions{Chunks: chunks, Broker: up, Keyring: &s.keyring, Ports: s.settings.Data.Ports})
	frontEnd, err := s.frontEnd(ctx, backing{Files: up, Accounts: up, reach: up.Reach, receivers: up.Receivers, encrypts: up.Encrypts, observe: up.Observe, serves: up.Serves})
	if err != nil {
		return err
	}
	s.servePorts()
	s.background(up.Run)
	for began := time.Now(); !up.Attached() && time.Since(began) < attachWait; {
		if !pause(ctx, campaignEvery/10) {
			return nil
		}
	}
	s.startBuiltIn(ctx)
	status, err := api.GetStatus.Call(ctx, s.ownAPI(), api.Nothing{})
	if err == nil {
		if err := s.checkSameTier(status.Durable); err != nil {
			return err
		}
	}
	return s.run(ctx, frontEnd, status.Durable, ready)
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// campaign leads whenever nobody else does. It returns early only where trying again cannot help.
func (s *server) campaign(ctx context.Context) error {
	for complaint := ""; ; {
		term, leader, err := s.others.cluster.Campaign(ctx, s.others.self.GetCluster())
		if term != nil {
			if unfit := s.leadFor(ctx, term); unfit != nil {
				return unfit
			}
			err = context.Cause(term.Context())
		}
		if err == nil || term != nil { // a server that is cut off from etcd alone can still serve
			s.others.known.Store(&leader)
		}
		switch {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // being asked to stop is no failure
		case err != nil && !fault.Is(err, fault.Unavailable):
			return err
		case err != nil && (term != nil || fault.Message(err) != complaint):
			s.log.Warn().Err(err).Msg("not leading")
		}
		if complaint = fault.Message(err); !pause(ctx, campaignEvery) {
			return nil
		}
	}
}

// leadFor returns nil when the term ends, or stop does.
func (s *server) leadFor(stop context.Context, term *etcd.Term) error {
	ended := term.Context()
	// What fails only because the term has ended would mislead.
	log := s.log.Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
		if ended.Err() != nil {
			e.Discard()
		}
	}))
	l := &lead{parts: &parts{}, server: s, store: term, term: term, board: &activity.Board{}, log: log}
	l.closeLater(term)
	defer l.close()
	ctx, cancel := context.WithCancel(stop)
	defer cancel()
	defer context.AfterFunc(ended, cancel)()
	for _, step := range []func(context.Context) error{l.checkStanding, l.open, l.makeFirstUser} {
		if err := step(ctx); ended.Err() != nil || stop.Err() != nil {
			return nil // it is no fault of this server's
		} else if err != nil {
			return err
		}
	}
	l.openDoors()
	l.startWork()
	s.others.known.Store(&[]string{reachable(s.cluster)})
	s.log.Info().Msg("leading")
	<-ctx.Done()
	s.others.known.Store(nil)
	return nil
}

func (s *lead) checkStanding(ctx context.Context) error {
	switch standing, err := move.StandingOf(ctx, s.store); {
	case err != nil:
		return err
	case standing == move.Filling:
		return errHalfMoved()
	case standing == move.Left:
		return fault.New(fault.Conflict, "the metadata has been moved out of etcd; serve without --etcd from the folder that has it")
	case standing == move.Empty && exists(s.path(identity.AuthorityFile)):
		return fault.New(fault.Conflict, "%s belongs to a store, and etcd has none under %s; check --etcd and --etcd-prefix, or if its data is lost use `gleaner restore` or `gleaner recover`, and then `gleaner migrate`",
			s.settings.Dir, s.settings.Etcd.Prefix)
	}
	return nil
}
