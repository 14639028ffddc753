package server

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/etcd"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
)

func errHalfMoved() error {
	return fault.New(fault.Conflict, "a migration of the metadata was interrupted; run the same `gleaner migrate` again")
}

// Migrate moves the metadata of stopped servers to etcd, or from there to the folder.
func Migrate(ctx context.Context, settings conf.Server, toEtcd bool, log zerolog.Logger) (move.Summary, error) {
	s := &server{settings: settings, log: log}
	defer s.close()
	if toEtcd && !exists(s.path(metadataFile)) {
		return move.Summary{}, fault.New(fault.NotFound, "%s holds no metadata; name the server's folder with --dir", settings.Dir)
	}
	if err := s.lock(ctx); err != nil {
		return move.Summary{}, err
	}
	embedded, standing, err := s.openEmbedded(ctx)
	if err != nil {
		return move.Summary{}, err
	}
	term, err := s.holdEtcd(ctx)
	if err != nil {
		return move.Summary{}, err
	}
	for _, name := range s.secretFiles() {
		content, err := os.ReadFile(s.path(name))
		switch {
		case errors.Is(err, fs.ErrNotExist):
			continue
		case err == nil && toEtcd && standing == move.InUse:
			_, err = share(ctx, embedded, name, content)
		case err == nil && !toEtcd: // the folder must be of the same store
			if content, err = share(ctx, term, name, nil); content != nil {
				err = s.keepSecret(name, content)
			}
		}
		if err != nil {
			return move.Summary{}, err
		}
	}
	if toEtcd {
		if err := s.checkFits(ctx, embedded); err != nil {
			return move.Summary{}, err
		}
		return move.Migrate(ctx, embedded, term)
	}
	return move.Migrate(ctx, term, embedded)
}

// holdEtcd becomes the leader in etcd, so that no server can. It waits long
// enough for the etcd lease of a killed run to expire.
func (s *server) holdEtcd(ctx context.Context) (*etcd.Term, error) {
	cluster, err := s.connectEtcd(ctx)
	for began := time.Now(); err == nil; {
		var term *etcd.Term
		var leader []string
		if term, leader, err = cluster.Campaign(ctx, nil); term != nil {
			s.closeLater(term)
			return term, nil
		} else if err == nil && (time.Since(began) > 2*etcd.LeaseLife || !pace.Sleep(ctx, campaignEvery)) {
			err = fault.New(fault.Conflict, "%s is using this etcd prefix; stop all servers first", cmp.Or(strings.Join(leader, ", "), "another migration"))
		}
	}
	return nil, err
}

func (s *server) checkFits(ctx context.Context, store kv.Store) error {
	var size core.Bytes
	err := move.All(ctx, store)(func(key, value []byte) error {
		size += etcd.Footprint(string(key), value)
		return nil
	})
	if err == nil && size > metadataLimit(s.settings.Etcd.Quota) {
		return fault.New(fault.Full, "the metadata would take %s in etcd, whose quota must be twice that; raise it, and give it as --etcd-quota", units.FormatBytes(size))
	}
	return err
}
