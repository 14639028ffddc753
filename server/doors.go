package server

import (
	"cmp"
	"context"
	"net/http"
	"sync"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/portmux"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/server/internal/cluster"
	"github.com/gleaner-grid/gleaner/server/internal/dashboard"
	"github.com/gleaner-grid/gleaner/server/internal/library"
	"github.com/gleaner-grid/gleaner/server/internal/operator"
	"github.com/gleaner-grid/gleaner/server/internal/remote"
	"github.com/gleaner-grid/gleaner/server/internal/watch"
)

// doors holds the handlers to which the ports pass connections while this
// server leads.
type doors struct {
	gateway  *gateway.Gateway
	rpc, web *portmux.Listener
	// operators is the JSON API, and pages all that the http port serves.
	operators, pages http.Handler
}

func (s *lead) clearChunks() chunkio.Clear {
	switch {
	case s.settings.ChunkTLS:
		return chunkio.ClearNowhere
	case s.settings.ClearChunks:
		return chunkio.ClearAnywhere
	}
	return chunkio.ClearInMachine
}

func (s *lead) assembleDoors() {
	logins := s.authenticator(s.registry)
	logins.OperatorSecret, logins.Operator = s.token.secret, namespace.Operator()
	s.gateway = gateway.New(s.metadata, s.chunks, s.board)
	users := library.New(library.Options{
		Gateway: s.gateway, Auth: logins, JustLeft: s.metadata.Routing().JustLeft,
		Authority: s.authority.CertDER(), MaxSessions: s.settings.MaxSessions, Servers: s.servers, Log: s.log,
	})
	options := cluster.Options{
		Users: users, Leader: users.Names(), HasStandbys: s.term != nil,
		Authority: s.authority, Registry: s.registry, Metadata: s.metadata.Benefactors(), Budgets: s.budgets.InForce, Keyring: &s.keyring, Leads: s.leads, Servers: s.servers,
		OfflineAfter: s.settings.OfflineAfter, Offline: s.chunks.CancelRequests, ClearChunks: s.clearChunks(), Log: s.log,
	}
	if s.term != nil {
		s.frontEnds = remote.NewServer(remote.ServerOptions{
			Gateway: s.gateway, Accounts: s.registry, Others: users.Names().Authorise, Board: s.board, Speeds: s.metadata.Routing(),
			Receivers: s.receivers, Encrypts: s.masterKey.inUse, InForce: s.inForce, Log: s.log,
			Reach:     func(id core.NodeID) dtp.Benefactor { return s.benefactors.Reach(id) },
			Connected: func() map[core.NodeID]dtp.Benefactor { return s.benefactors.Connected() },
		})
		options.Leader, options.Keyring = s.frontEnds, s.frontEnds
	}
	s.benefactors = cluster.New(options)
	operating := operator.Options{
		Metadata: s.metadata.Admin(), Registry: s.registry, Auth: logins, Token: &s.token, MasterKey: &s.masterKey, Servers: s.servers, Describe: s.describe, Backup: s.backUp, Log: s.log,
		Budgets: &s.budgets, Journal: s.tier.journal, Recalls: s.tier.recalls, Expel: s.benefactors.Expel,
	}
	s.recorder = watch.New(watch.Options{
		Status: operating.Status, Ready: s.metadata.Admin().Ready, Board: s.board, UptimeFile: s.path(uptimeFile), Log: s.log,
	})
	operating.Recorder = s.recorder
	s.operators = operator.New(operating)
	pages := http.NewServeMux()
	pages.Handle(api.Prefix, s.operators)
	pages.Handle("GET /metrics", s.recorder.Metrics())
	pages.Handle("/", dashboard.New(dashboard.Options{API: s.operators, Auth: logins, Fingerprint: s.authority.Fingerprint(), Log: s.log}))
	s.pages = pages
}

// inForce returns the operator token's salt and the master key's id, which the
// other servers must adopt.
func (s *lead) inForce() *wire.InForce {
	keyID, _ := s.registry.MasterKeyID().Get(context.Background()) // a store that fails ends the term
	return &wire.InForce{OperatorSalt: string(*s.token.salt.Load()), MasterKeyId: keyID}
}

// openDoors makes the ports pass connections to this leader. Over HTTP on the
// cluster port, only another server gets the pages as well as the API.
func (s *lead) openDoors() {
	s.rpc, s.web = portmux.NewListener(s.cluster.Addr()), portmux.NewListener(s.cluster.Addr())
	s.background(func(ctx context.Context) {
		web := newHTTPServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.URL.Path == ownerRoute:
				s.serveOwner(w)
			case identity.PeerIsServer(*r.TLS):
				r.RemoteAddr = cmp.Or(r.Header.Get(clientHeader), r.RemoteAddr)
				s.pages.ServeHTTP(w, r)
			default:
				s.operators.ServeHTTP(w, r)
			}
		}))
		var serving sync.WaitGroup
		serving.Go(func() { _ = web.Serve(s.web) })
		s.benefactors.Serve(ctx, s.rpc)
		_ = web.Close()
		serving.Wait()
	})
	s.leading.Store(s)
	s.later(func() { s.leading.Store(nil) })
}

// servers returns the cluster ports of all servers, or nothing where there can be only one.
func (s *lead) servers() (addrs []string) {
	if s.term == nil {
		return nil
	}
	for _, f := range s.frontEnds.Attached() {
		addrs = append(addrs, f.GetCluster()...)
	}
	return wire.MergeServers(s.others.self.GetCluster(), addrs)
}

func (s *lead) describe(status *api.Status) {
	status.Started, status.FTP, status.Durable, status.Replicas = s.started, s.ftp.Addr().String(), s.tier.name, s.settings.Replicas
	status.Fingerprint, status.Grace = s.authority.Fingerprint().String(), s.settings.Grace
	status.DownloadBytes, status.UploadBytes = s.board.Tally(core.Download).Bytes, s.board.Tally(core.Upload).Bytes
	if s.term == nil {
		status.RelayedBytes = s.relay.Moved()
	} else {
		status.RelayedBytes = s.frontEnds.Relayed()
		s.describeEtcd(status)
		status.Servers = wire.Map(s.frontEnds.Attached(), func(f *wire.FrontEnd) api.Server {
			described := api.Server{FTP: f.GetFtp(), Cluster: f.GetCluster(), Leading: f.GetId() == s.others.self.GetId()}
			if !described.Leading {
				described.Differs = s.differing(f.GetSettings())
			}
			return described
		})
	}
	if s.masterKey.inUse() {
		_, err := s.masterKey.get()
		status.MasterKey, status.MasterKeyMissing = s.masterKey.path(), err != nil
		status.MasterKeyRotating = s.masterKey.isRotating()
	}
	if s.tier.Tier != nil {
		status.DurableReadBytes, status.DurableWriteBytes = s.tier.ReadBytes(), s.tier.Written()
		status.DurableProofBytes = s.tier.ProofBytes()
	}
	const leastFree = 16 * core.MiB // bbolt grows its file in steps of up to this
	free, err := disk.Free(s.settings.Dir)
	status.ServerDiskFull = err == nil && free < leastFree
}
