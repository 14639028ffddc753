package benefactor

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

const joinTimeout = 30 * time.Second

// join trades the token for a certificate, unless the folder has one from the
// same authority: then the token only says where the server is now.
func (s *state) join(ctx context.Context, token identity.Token) error {
	if s.Fingerprint == token.Fingerprint.String() {
		s.Servers = wire.MergeServers(token.Addrs, s.Servers)
		return nil
	}
	s.Servers = token.Addrs
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	conn, err := wire.Dial(ctx, token.Addrs, identity.FingerprintTLS(token.Fingerprint))
	if err != nil {
		return err
	}
	defer conn.Close()
	key, public, err := identity.NewKey()
	if err != nil {
		return err
	}
	request := &wire.JoinRequest{Secret: token.Secret, PublicKey: public}
	if s.joined() {
		request.Cluster = s.Credential.Cluster[:]
	} else {
		s.Credential.Node = core.NewNodeID()
	}
	request.Node = s.Credential.Node[:]
	reply, err := wire.NewClusterClient(conn).Join(ctx, request)
	if err != nil {
		return wire.FromStatus(err)
	}
	if len(reply.GetCluster()) != len(core.ClusterID{}) {
		return fault.New(fault.Unavailable, "the server's answer is malformed")
	}
	s.Format, s.Fingerprint = stateFormat, token.Fingerprint.String()
	s.Credential = identity.Credential{
		Cluster: core.ClusterID(reply.GetCluster()), Node: s.Credential.Node, Key: key, Cert: reply.GetCertificate(), CA: reply.GetAuthority(),
	}
	return nil
}
