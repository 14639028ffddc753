package operator

import (
	"context"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const maxTokenLife = 10 * 365 * 24 * time.Hour

// Token is the operator's. Join tokens carry the same addresses and fingerprint.
type Token interface {
	Current() identity.Token
	// Rotate ends the token at once. It returns the servers whose folders do not have the new one yet.
	Rotate(context.Context) (serversBehind []string, err error)
}

func (o *operator) makeToken(ctx context.Context, r api.TokenRequest) (reply api.TokenReply, err error) {
	token := o.Token.Current()
	token.Addrs = wire.MergeServers(token.Addrs, o.Servers())
	if !r.Operator {
		if r.Seconds < 1 || r.Seconds > int64(maxTokenLife/time.Second) {
			return reply, fault.New(fault.Invalid, "a token lasts from a second to ten years")
		}
		token.Kind = identity.Join
		if token.Secret, reply.Expires, err = o.Registry.NewJoinSecret(ctx, time.Duration(r.Seconds)*time.Second); err != nil {
			return reply, err
		}
		reply.ID = string(registry.JoinSecretID(token.Secret))
	}
	reply.Token = token.Encode()
	reply.LoopbackOnly = !slices.ContainsFunc(token.Addrs, func(addr string) bool {
		host, _, _ := net.SplitHostPort(addr)
		return !net.ParseIP(host).IsLoopback()
	})
	return reply, nil
}

func (o *operator) rotateToken(ctx context.Context, _ api.Nothing) (reply api.RotatedToken, err error) {
	if reply.ServersBehind, err = o.Token.Rotate(ctx); err != nil {
		return reply, err
	}
	reply.TokenReply, err = o.makeToken(ctx, api.TokenRequest{Operator: true})
	return reply, err
}

func (o *operator) listJoinTokens(ctx context.Context, _ api.Nothing) (api.List[api.JoinToken], error) {
	tokens, err := o.Registry.JoinTokens(ctx)
	return api.List[api.JoinToken]{Items: describeJoinTokens(tokens)}, err
}

func (o *operator) cancelJoinTokens(ctx context.Context, r api.CancelRequest) (reply api.List[api.JoinToken], err error) {
	var cancelled []registry.JoinToken
	switch {
	case r.All == (r.Token != ""):
		err = fault.New(fault.Invalid, "name one join token, or else ask for all")
	case r.All:
		cancelled, err = o.Registry.CancelAllJoinTokens(ctx)
	default:
		cancelled, err = o.cancelJoinToken(ctx, r.Token)
	}
	if err != nil {
		return reply, err
	}
	o.logCancelled(cancelled)
	return api.List[api.JoinToken]{Items: describeJoinTokens(cancelled)}, nil
}

// cancelJoinToken takes a token or its id.
func (o *operator) cancelJoinToken(ctx context.Context, text string) ([]registry.JoinToken, error) {
	id := registry.JoinTokenID(strings.ToLower(strings.TrimSpace(text)))
	if token, err := identity.ParseToken(text); err == nil && token.Kind == identity.Operator {
		return nil, fault.New(fault.Invalid, "that is the operator's token; `gleaner token rotate` replaces it")
	} else if err == nil {
		id = registry.JoinSecretID(token.Secret)
	}
	return o.Registry.CancelJoinToken(ctx, id)
}

func (o *operator) logCancelled(tokens []registry.JoinToken) {
	for _, token := range tokens {
		o.Log.Info().Str("id", string(token.ID)).Msg("join token cancelled")
	}
}

func describeJoinTokens(tokens []registry.JoinToken) []api.JoinToken {
	described := []api.JoinToken{}
	for _, token := range tokens {
		names := []string{}
		for _, node := range token.Nodes {
			names = append(names, node.Name)
		}
		slices.Sort(names)
		described = append(described, api.JoinToken{ID: string(token.ID), Created: token.Created, Expires: token.Expires, Benefactors: names})
	}
	return described
}
