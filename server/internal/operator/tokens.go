package operator

import (
	"context"
	"net"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/identity"
	"github.com/gleaner-grid/gleaner/internal/wire"
)

const maxTokenLife = 10 * 365 * 24 * time.Hour

func (o *operator) makeToken(ctx context.Context, r api.TokenRequest) (reply api.TokenReply, err error) {
	token := o.Token
	token.Addrs = wire.MergeServers(token.Addrs, o.Servers())
	if !r.Operator {
		if r.Seconds < 1 || r.Seconds > int64(maxTokenLife/time.Second) {
			return reply, fault.New(fault.Invalid, "a token lasts from a second to ten years")
		}
		token.Kind = identity.Join
		if token.Secret, reply.Expires, err = o.Registry.NewJoinSecret(ctx, time.Duration(r.Seconds)*time.Second); err != nil {
			return reply, err
		}
	}
	reply.Token = token.Encode()
	reply.LoopbackOnly = !slices.ContainsFunc(token.Addrs, func(addr string) bool {
		host, _, _ := net.SplitHostPort(addr)
		return !net.ParseIP(host).IsLoopback()
	})
	return reply, nil
}
