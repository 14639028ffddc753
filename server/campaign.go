package server

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/kv/etcd"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
)

// campaign makes this server the leader whenever there is none. It returns
// before ctx ends only if trying again cannot help.
func (s *server) campaign(ctx context.Context) error {
	for lastFailure := ""; ; {
		term, leader, err := s.others.cluster.Campaign(ctx, s.others.self.GetCluster())
		if term != nil {
			if fatal := s.leadFor(ctx, term); fatal != nil {
				return fatal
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
		case err != nil && (term != nil || fault.Message(err) != lastFailure):
			s.log.Warn().Err(err).Msg("not leading")
		}
		lastFailure = fault.Message(err)
		if !pace.Sleep(ctx, campaignEvery) {
			return nil
		}
	}
}

// leadFor runs this server as the leader for one term. It returns nil when the
// term or the context stop ends.
func (s *server) leadFor(stop context.Context, term *etcd.Term) error {
	ended := term.Context()
	// Log nothing after the term has ended, since failures caused only by that
	// would mislead.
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
	case standing == move.Empty:
		return s.checkTierIsFree(ctx)
	}
	return nil
}
