package server

import (
	"cmp"
	"context"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/catalogue"
	"github.com/gleaner-grid/gleaner/durable/recall"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/registry"
	"github.com/gleaner-grid/gleaner/server/internal/ownership"
)

const (
	noTier = api.NoTier
	// claimTime bounds how long the durable tier may hold up a start. At first
	// use there is nothing to serve without it, and tape may take its time.
	claimTime, firstTapeClaimTime = 20 * time.Second, time.Hour
	// journalEvery is the time between segments. It leaves most of the five
	// seconds that the journal may lag for writing them. On tape, segments are as
	// rare as bundles.
	journalEvery = time.Second
	// meteredSample is the share of its objects that a scrub reads where reading is paid for.
	meteredSample = 0.01
	// An idle journal makes sure this often that the tier is still there, and has not been put back to an older copy.
	journalCheckEvery, meteredCheckEvery = 2 * time.Second, 15 * time.Second
)

// tier is the durable tier's parts. All are nil where there is none.
type tier struct {
	*durable.Tier
	name    string
	journal *catalogue.Writer
	recalls *recall.Queue
	owner   ownership.ID
	guard   *ownership.Guard
}

func folderURL(dir string) (string, error) {
	folder, err := filepath.Abs(dir)
	return (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(folder), "/")}).String(), err
}

// openTier refuses any tier but the one that has the store's files. If that one
// is out of reach the server starts without it, since benefactors can still serve.
func (s *lead) openTier(ctx context.Context, late *lateService, options *metadata.Options) error {
	known, err := s.registry.Tier().Get(ctx)
	if err != nil {
		return err
	}
	if s.settings.Durable == noTier {
		s.tier.name = noTier
		if known.ID != "" {
			return fault.New(fault.Conflict, "this store's files are in the durable tier %s, and it cannot run without; give --durable as before", known.Location)
		}
		return nil
	}
	fallback, err := folderURL(s.path(durableFolder))
	if err != nil {
		return err
	}
	if s.term != nil && s.settings.Durable == "" {
		if strings.HasPrefix(known.Location, "file:") {
			fallback = known.Location
		}
		s.log.Warn().Str("durable", fallback).Msg("every server that may lead must reach the durable tier; give all the same --durable")
	}
	place, err := durable.OpenBackend(cmp.Or(s.settings.Durable, fallback), s.path(stagingFolder))
	if err != nil {
		return err
	}
	s.tier.name = place.String()
	id, err := s.claim(ctx, place, known)
	if err != nil {
		return err
	}
	if err := s.ownTier(ctx, place, id); err != nil {
		return err
	}
	place, options.Store = s.tier.guard.Backend(), ownedStore{options.Store, s.tier.guard}
	tierOptions := durable.Options{Backend: place, Cluster: s.registry.Cluster(), ID: id, Chunks: s.chunks, Broker: late, TrustOffline: s.settings.TrustOffline}
	if archive, ok := place.(backend.Archive); ok {
		if s.tier.recalls, err = recall.Open(archive, s.path(recallsFile), s.log); err != nil {
			return err
		}
		tierOptions.Recalls = s.tier.recalls
	}
	every, checkEvery, traits := journalEvery, journalCheckEvery, backend.TraitsOf(place)
	options.ScrubSample, options.Sequential = 1, traits.Sequential
	if traits.Metered {
		checkEvery, options.ScrubSample = meteredCheckEvery, meteredSample
	}
	if share := s.settings.ScrubSample; share != nil {
		options.ScrubSample = *share
	}
	options.RewriteWait = s.settings.RewriteWait
	if traits.Offline {
		options.BundleWait = s.settings.BundleWait
	}
	if traits.Sequential {
		every, checkEvery = s.settings.BundleWait, 0
	}
	s.tier.Tier = durable.New(tierOptions)
	s.tier.journal = catalogue.NewWriter(catalogue.Options{
		Backend: fencedBackend{place, s.leads}, TookOver: s.term != nil, Prepare: s.tier.Prepare, Source: late, Cluster: s.registry.Cluster(), Era: s.registry.Era(),
		Behind: func(ctx context.Context) error {
			return late.RecheckTier(ctx, "the durable tier is new, or was put back to an older copy")
		},
		Every: every, CheckEvery: checkEvery, WorkDir: s.path(spoolFolder), Log: s.log,
	})
	options.Tier, options.Journal = fencedTier{s.tier.Tier, s.leads}, s.tier.journal
	return nil
}

func (s *lead) claim(ctx context.Context, place backend.Backend, known registry.Tier) (string, error) {
	patience := claimTime
	if known.ID == "" && backend.TraitsOf(place).Sequential {
		patience = firstTapeClaimTime
	}
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	replace, wanted := s.settings.ReplaceTier && !s.hasLed.Load(), known.ID
	if replace { // the journal then finds itself missing, and has every file flushed again
		wanted = ""
	}
	id, err := durable.Claim(limited, place, s.registry.Cluster(), wanted)
	switch now := (registry.Tier{ID: id, Location: place.String()}); {
	case err != nil && replace:
		return "", err
	case err != nil && known.Location == now.Location:
		s.noteTierIsAway(err)
		return known.ID, nil
	case err != nil && known.ID != "":
		return "", fault.Wrap(fault.KindOf(err), err, "this store's durable tier is %s", known.Location)
	case err != nil:
		return "", err
	case now != known:
		return id, s.registry.Tier().Set(ctx, now)
	}
	return id, nil
}

// ownTier fails if another server owns the tier. If the tier is out of reach,
// this server takes ownership when it is back.
func (s *lead) ownTier(ctx context.Context, place backend.Backend, id string) (err error) {
	if s.tier.guard, err = s.guardTier(ctx, place, id); err != nil || s.tierIsAway {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, claimTime)
	defer cancel()
	if err := s.tier.guard.Confirm(limited); fault.Is(err, fault.Unsupported) {
		return err
	} else if err != nil && s.tier.guard.Refusal() == nil {
		s.noteTierIsAway(err)
	}
	return s.tier.guard.Refusal()
}

func (s *lead) noteTierIsAway(why error) {
	s.log.Error().Err(why).Msg("the durable tier cannot be used; serving from the benefactors until it can")
	s.tierIsAway = true
}

// startTier looks at the journal before anything can be deleted, since it may
// show that the metadata is an old copy.
func (s *lead) startTier(ctx context.Context) {
	if s.tier.journal == nil {
		return
	}
	if !s.tierIsAway {
		ctx, cancel := context.WithTimeout(ctx, claimTime)
		defer cancel()
		_ = s.tier.journal.Sync(ctx) // it logs why not, and is tried again
	}
	s.background(s.tier.guard.Run)
	s.background(s.tier.journal.Run)
	if s.tier.recalls != nil {
		s.background(s.tier.recalls.Run)
	}
}

// checkTierIsFree fails if the tier belongs to a store already, so that a
// mistyped etcd prefix does not start a new store and tie this folder to it.
func (s *server) checkTierIsFree(ctx context.Context) error {
	if s.settings.Durable == "" || s.settings.Durable == noTier {
		return nil
	}
	place, err := durable.OpenBackend(s.settings.Durable, s.path(stagingFolder))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, claimTime)
	defer cancel()
	if _, err := durable.ReadMarker(ctx, place); err == nil {
		return fault.New(fault.Conflict, "%s belongs to a store, and etcd has none under %s; check --etcd and --etcd-prefix", place, s.settings.Etcd.Prefix)
	}
	return nil
}

// checkSameTier fails unless this server has the leader's durable tier.
// Otherwise the mistake would show only when its turn came to lead.
func (s *server) checkSameTier(leaders string) error {
	own := s.settings.Durable
	if own != "" && own != noTier {
		place, err := durable.OpenBackend(own, s.path(scratchFolder))
		if err != nil {
			return err
		}
		own = place.String()
	}
	if own != leaders && (own != "" || !strings.HasPrefix(leaders, "file:")) {
		return fault.New(fault.Conflict, "the leader's durable tier is %s; give this server the same --durable", leaders)
	}
	return nil
}

// fencedBackend keeps a deposed leader out of the journal.
type fencedBackend struct {
	backend.Backend
	leads func(context.Context) error
}

func (f fencedBackend) Put(ctx context.Context, name string, size core.Bytes, src backend.Source) error {
	if err := f.leads(ctx); err != nil {
		return err
	}
	return f.Backend.Put(ctx, name, size, src)
}

func (f fencedBackend) PutIf(ctx context.Context, name string, size core.Bytes, src backend.Source, tag backend.Tag) error {
	if err := f.leads(ctx); err != nil {
		return err
	}
	return backend.PutIf(ctx, f.Backend, name, size, src, tag)
}

func (f fencedBackend) Delete(ctx context.Context, name string) error {
	if err := f.leads(ctx); err != nil {
		return err
	}
	return f.Backend.Delete(ctx, name)
}

// fencedTier keeps a deposed leader from deleting objects. It may still write them: they are named after versions, whose
// bytes never change.
type fencedTier struct {
	*durable.Tier
	leads func(context.Context) error
}

func (f fencedTier) Remove(ctx context.Context, at core.DurableCopy) error {
	if err := f.leads(ctx); err != nil {
		return err
	}
	return f.Tier.Remove(ctx, at)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
