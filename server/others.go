package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/kv/etcd"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
	"github.com/gleaner-grid/gleaner/server/internal/remote"
)

const (
	campaignEvery = 250 * time.Millisecond
	// attachWait is how long a start waits for a leader, before it answers clients without one.
	attachWait = 30 * time.Second
)

// others is what a server has only where there are several.
type others struct {
	cluster  *etcd.Cluster
	self     *wire.FrontEnd
	toLeader *remote.Client
	// known holds the leader's addresses.
	known atomic.Pointer[[]string]
}

// leader returns the leader's addresses, or nothing.
func (o *others) leader() []string {
	if o == nil || o.known.Load() == nil {
		return nil
	}
	return *o.known.Load()
}

// shared returns the settings that must be the same on every server, since
// otherwise a change of leader would change what is kept.
func (s *server) shared() map[string]string {
	c, keyID := s.settings, ""
	if key, err := readMasterKey(c.MasterKey); c.MasterKey != "" && err == nil {
		keyID = key.ID()
	} else if c.MasterKey != "" {
		keyID = "absent"
	}
	return map[string]string{
		"trash": c.Trash.String(), "grace": c.Grace.String(), "replicas": fmt.Sprint(c.Replicas), "chunk-tls": fmt.Sprint(c.ChunkTLS), "anonymous": fmt.Sprint(c.Anonymous),
		"origin": fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, c.Origins))), "etcd-quota": fmt.Sprint(c.Etcd.Quota), "master-key": keyID,
		"clear-chunks": fmt.Sprint(c.ClearChunks),
	}
}

// differing returns the names of another server's shared settings that differ
// from the leader's.
func (s *lead) differing(theirs map[string]string) (names []string) {
	ours := s.shared()
	for _, name := range slices.Sorted(maps.Keys(ours)) {
		if value, told := theirs[name]; told && value != ours[name] {
			names = append(names, name)
		}
	}
	return names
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
	o := &others{self: &wire.FrontEnd{Protocol: wire.Protocol, Id: rand.Text(), Ftp: s.ftp.Addr().String(), Cluster: s.advertised(), Settings: s.shared()}}
	if o.cluster, err = s.connectEtcd(stop); err != nil {
		return err
	}
	if standing == move.Empty { // so that a start without --etcd makes no second store
		if err := move.Leave(stop, own); err != nil {
			return err
		}
	}
	s.others, s.keyring.Prefix = o, o.self.GetId()
	// A failed campaign stops the server, so that one which cannot lead for a
	// reason of its own does not seem to be a standby.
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
	up := remote.NewClient(remote.ClientOptions{
		Leader: s.others.leader, TLS: s.authority.ClientTLS(), Self: s.others.self, Settings: s.report, Keyring: &s.keyring, Board: &s.board,
		Relayed: func() core.Bytes { return s.relay.Moved() }, Offline: chunks.CancelRequests, Log: s.log,
	})
	s.others.toLeader, s.board.Downloaded = up, up.ObserveClient
	s.relay = dtp.NewMover(dtp.MoverOptions{Chunks: chunks, Broker: up, Keyring: &s.keyring, Ports: s.settings.Data.Ports})
	frontEnd, err := s.frontEnd(ctx, backing{
		gateway: gateway.New(up, chunks, &s.board), accounts: up,
		reach: up.Reach, receivers: up.Receivers, encrypts: up.Encrypts, observe: up.Observe, serves: up.Serves,
	})
	if err != nil {
		return err
	}
	s.servePorts()
	s.background(up.Run)
	s.background(s.followRotations)
	for began := time.Now(); !up.Attached() && time.Since(began) < attachWait; {
		if !pace.Sleep(ctx, campaignEvery/10) {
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
