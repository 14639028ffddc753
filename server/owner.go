package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/server/internal/ownership"
)

const (
	// ownerRoute, on the cluster port, gives the id under which the server owns its tier. That is no secret.
	ownerRoute = "/tier-owner"
	// probeTime bounds the wait for an answer on ownerRoute, and maxProbed the
	// addresses that are tried.
	probeTime, maxProbed = time.Second, 8
)

// guardTier returns the guard of the tier with that id. It has not yet looked at the tier.
func (s *lead) guardTier(ctx context.Context, place backend.Backend, id string) (*ownership.Guard, error) {
	host, hostErr := os.Hostname()
	dir, dirErr := filepath.Abs(s.settings.Dir)
	if err := errors.Join(hostErr, dirErr); err != nil {
		return nil, err
	}
	// The folder's lock keeps two processes from having one id. A recovered copy has another authority.
	s.tier.owner = ownership.NewID(id, s.authority.Fingerprint().String(), host, dir)
	if s.term != nil { // with several servers, the lease in etcd does that instead
		shared, err := s.others.cluster.Identity(ctx)
		if err != nil {
			return nil, err
		}
		s.tier.owner = ownership.NewID(id, shared)
	}
	return ownership.New(ownership.Options{
		Place: place, Self: ownership.Owner{ID: s.tier.owner, Host: host, Dir: dir, Addrs: s.advertised()}, TakeOver: s.settings.TakeOver && !s.hasLed.Load(),
		CheckPlace: func(ctx context.Context) error {
			_, err := durable.Claim(ctx, place, s.registry.Cluster(), id)
			return err
		},
		Reachable: ownerAnswers, Refused: s.stop, Log: s.log,
	}), nil
}

func (s *lead) serveOwner(w http.ResponseWriter) {
	_, _ = io.WriteString(w, string(s.tier.owner)) // the caller has gone
}

// ownerAnswers reports whether a server at one of the owner's addresses gives the owner's id.
func ownerAnswers(ctx context.Context, owner ownership.Owner) bool {
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	// The owner may have another authority. Nothing is sent to it, and a false answer can only stop our start.
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
	var answered atomic.Bool
	var probes sync.WaitGroup
	for _, addr := range owner.Addrs[:min(len(owner.Addrs), maxProbed)] {
		probes.Go(func() {
			request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+addr+ownerRoute, nil)
			if err != nil {
				return
			}
			reply, err := transport.RoundTrip(request)
			if err != nil {
				return
			}
			defer reply.Body.Close()
			if id, _ := io.ReadAll(io.LimitReader(reply.Body, int64(len(owner.ID)))); ownership.ID(id) == owner.ID {
				answered.Store(true)
				cancel()
			}
		})
	}
	probes.Wait()
	return answered.Load()
}

// ownedStore refuses changes once another server owns the tier, since none
// would reach the journal.
type ownedStore struct {
	kv.Store
	guard *ownership.Guard
}

func (o ownedStore) Update(ctx context.Context, fn func(kv.Txn) error) error {
	if err := o.guard.Refusal(); err != nil {
		return fault.Wrap(fault.Unavailable, err, "another server has taken over this store; connect to that one")
	}
	return o.Store.Update(ctx, fn)
}
