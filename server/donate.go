package server

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/benefactor"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// builtInWait bounds the wait for built-in benefactors to come online.
const builtInWait = time.Minute

// Donate runs a benefactor in dir until ctx ends.
func Donate(ctx context.Context, dir string, settings conf.Benefactor, log zerolog.Logger) error {
	b, err := openBenefactor(ctx, dir, settings, log)
	if err != nil {
		return err
	}
	defer b.Close()
	return b.Run(ctx)
}

func openBenefactor(ctx context.Context, dir string, settings conf.Benefactor, log zerolog.Logger) (*benefactor.Benefactor, error) {
	return benefactor.Open(ctx, benefactor.Options{
		Dir: dir, Settings: settings, Log: log,
		NewMover: func(f benefactor.MoverDeps) benefactor.Mover {
			return dtp.NewMover(dtp.MoverOptions{Chunks: f.Chunks, Broker: f.Broker, Keyring: f.Keyring, Local: f.Local, Ports: f.Ports})
		},
	})
}

// startBuiltIn runs benefactors in this process. They join and serve over the
// network like any other. One that cannot start is logged: the store is built
// to do without any benefactor.
func (s *server) startBuiltIn(ctx context.Context) {
	if s.settings.Benefactors == 0 {
		return
	}
	// Errors are ignored: benefactors that have joined need no secret, and the
	// others will report that they lack it.
	made, _ := api.MakeToken.Call(ctx, s.ownAPI(), api.TokenRequest{Seconds: int64(builtInWait / time.Second)})
	token, _ := identity.ParseToken(made.Token)
	settings := conf.DefaultBenefactor()
	settings.Space, settings.Data = s.settings.BenefactorSpace, s.settings.Data
	settings.Governor = false // it would lower the priority of the whole server
	settings.Join = identity.Token{Kind: identity.Join, Addrs: s.clusterAddrs(), Fingerprint: s.authority.Fingerprint(), Secret: token.Secret}.Encode()
	var awaited []core.NodeID
	for i := 1; i <= s.settings.Benefactors; i++ {
		settings.Name = fmt.Sprint(registry.BuiltInPrefix, i)
		if s.others != nil {
			settings.Name += "@" + s.clusterAddrs()[0]
		}
		log := s.log.With().Str("node", settings.Name).Logger().Level(max(zerolog.WarnLevel, s.log.GetLevel()))
		b, err := openBenefactor(ctx, filepath.Join(s.path(builtInFolder), strconv.Itoa(i)), settings, log)
		if err != nil {
			log.Error().Err(err).Msg("a built-in benefactor cannot start")
			continue
		}
		awaited = append(awaited, b.ID())
		s.background(func(ctx context.Context) {
			defer b.Close()
			if err := b.Run(ctx); err != nil {
				log.Error().Err(err).Msg("a built-in benefactor has stopped")
			}
		})
	}
	for deadline := time.Now().Add(builtInWait); len(awaited) > 0 && time.Now().Before(deadline) && ctx.Err() == nil; {
		time.Sleep(10 * time.Millisecond)
		status, err := api.GetStatus.Call(ctx, s.ownAPI(), api.Nothing{})
		if err != nil {
			return
		}
		awaited = slices.DeleteFunc(awaited, func(id core.NodeID) bool {
			return slices.ContainsFunc(status.Benefactors, func(b api.Benefactor) bool { return b.ID == id && b.State == api.Online })
		})
	}
}

// ownAPI returns an operator's client for the API of whichever server leads.
func (s *server) ownAPI() *api.Client {
	return api.NewClient(s.localToken(s.knownSalt()), nil)
}
