package server

import (
	"context"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const (
	noTier = "none"
	// claimTime bounds how long the durable tier may hold up a start.
	claimTime = 20 * time.Second
)

func (s *server) tierURL() (string, error) {
	if s.settings.Durable != "" {
		return s.settings.Durable, nil
	}
	folder, err := filepath.Abs(s.path(durableFolder))
	return (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(folder), "/")}).String(), err
}

// openTier refuses any tier but the one that has the store's files. If that one
// is out of reach the server starts without it, since benefactors can still serve.
func (s *server) openTier(ctx context.Context, broker core.Broker) error {
	known, err := s.registry.Tier(ctx)
	if err != nil {
		return err
	}
	if s.settings.Durable == noTier {
		if s.tierName = noTier; known.ID != "" {
			return fault.New(fault.Conflict, "this store's files are in the durable tier %s, and it cannot run without; give --durable as before", known.Location)
		}
		return nil
	}
	location, err := s.tierURL()
	if err != nil {
		return err
	}
	backend, err := durable.OpenBackend(location)
	if err != nil {
		return err
	}
	s.tierName = backend.String()
	claim, cancel := context.WithTimeout(ctx, claimTime)
	defer cancel()
	id, err := durable.Claim(claim, backend, s.registry.Cluster(), known.ID)
	switch now := (registry.Tier{ID: id, Location: s.tierName}); {
	case err != nil && known.Location == s.tierName:
		s.log.Error().Err(err).Msg("the durable tier cannot be used; serving from the benefactors until it can")
		id = known.ID
	case err != nil && known.ID != "":
		return fault.Wrap(fault.KindOf(err), err, "this store's durable tier is %s", known.Location)
	case err != nil:
		return err
	case now != known:
		if err := s.registry.SetTier(ctx, now); err != nil {
			return err
		}
	}
	s.tier = durable.New(durable.Options{Backend: backend, Cluster: s.registry.Cluster(), ID: id, Chunks: s.chunks, Broker: broker})
	return nil
}
