package registry

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// JoinTokenID names a join token without giving it away: it is the start of its secret's hash.
type JoinTokenID string

const joinTokenIDLength = 12

func joinTokenIDOf(key string) JoinTokenID {
	return JoinTokenID(key[len(joinPrefix):][:joinTokenIDLength])
}

// JoinSecretID returns the id of the token that has this secret.
func JoinSecretID(secret string) JoinTokenID { return joinTokenIDOf(joinKey(secret)) }

// JoinToken describes a join token.
type JoinToken struct {
	ID JoinTokenID
	// Created is zero for a token made before uses were recorded, so Nodes may lack some.
	Created, Expires time.Time
	// Nodes have joined with it, and are not revoked.
	Nodes []Node

	key string
}

// JoinTokens returns the tokens that still admit benefactors, oldest first.
func (r *Registry) JoinTokens(ctx context.Context) (tokens []JoinToken, err error) {
	err = r.store.View(ctx, func(s kv.Reader) (err error) {
		tokens, err = r.validJoinTokens(s)
		return err
	})
	return tokens, err
}

func (r *Registry) validJoinTokens(s kv.Reader) (tokens []JoinToken, err error) {
	nodes := map[string][]Node{}
	err = each(s, joinUsePrefix, func(_ string, use joinUse) error {
		node, found, err := get[Node](s, nodeKey(use.Node))
		if found && !node.Revoked {
			nodes[use.Token] = append(nodes[use.Token], node)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	err = each(s, joinPrefix, func(key string, j joinRecord) error {
		if j.admits(r.now()) {
			tokens = append(tokens, JoinToken{ID: joinTokenIDOf(key), Created: j.Created, Expires: j.Expires, Nodes: nodes[key], key: key})
		}
		return nil
	})
	slices.SortStableFunc(tokens, func(a, b JoinToken) int { return a.Created.Compare(b.Created) })
	return tokens, err
}

// cancelJoinTokens cancels the valid tokens that are chosen, and returns them.
func (r *Registry) cancelJoinTokens(t kv.Txn, chosen func(JoinToken) bool) ([]JoinToken, error) {
	tokens, err := r.validJoinTokens(t)
	if err != nil {
		return nil, err
	}
	tokens = slices.DeleteFunc(tokens, func(token JoinToken) bool { return !chosen(token) })
	for _, token := range tokens {
		if err := put(t, token.key, joinRecord{Created: token.Created, Expires: token.Expires, Cancelled: r.now().UTC()}); err != nil {
			return nil, err
		}
	}
	return tokens, nil
}

// CancelJoinToken is fault.NotFound unless the token was valid. Benefactors that have joined with it stay.
func (r *Registry) CancelJoinToken(ctx context.Context, id JoinTokenID) (cancelled []JoinToken, err error) {
	err = r.store.Update(ctx, func(t kv.Txn) (err error) {
		cancelled, err = r.cancelJoinTokens(t, func(token JoinToken) bool { return token.ID == id })
		if err == nil && len(cancelled) == 0 {
			return fault.New(fault.NotFound, "no such join token is valid: it is mistyped, expired or cancelled already; `gleaner token list` shows those that are")
		}
		return err
	})
	return cancelled, err
}

// CancelAllJoinTokens cancels every valid token, and returns them.
func (r *Registry) CancelAllJoinTokens(ctx context.Context) (cancelled []JoinToken, err error) {
	err = r.store.Update(ctx, func(t kv.Txn) (err error) {
		cancelled, err = r.cancelJoinTokens(t, func(JoinToken) bool { return true })
		return err
	})
	return cancelled, err
}

// Revocation is what revoking a benefactor did to join tokens.
type Revocation struct {
	Cancelled []JoinToken
	// TokenUnknown tells that it joined before uses were recorded. Every token of that time was cancelled.
	TokenUnknown bool
}

// RevokeNode records that a benefactor is shut out, and in the same step cancels the token with which it joined.
func (r *Registry) RevokeNode(ctx context.Context, id core.NodeID) (result Revocation, err error) {
	err = r.store.Update(ctx, func(t kv.Txn) error {
		node, err := getNode(t, id)
		if err != nil {
			return err
		}
		node.Revoked = true
		if err := put(t, nodeKey(id), node); err != nil {
			return err
		}
		use, known, err := get[joinUse](t, joinUseKey(id))
		if err != nil {
			return err
		}
		result.TokenUnknown = !known
		result.Cancelled, err = r.cancelJoinTokens(t, func(token JoinToken) bool {
			return token.key == use.Token || (!known && token.Created.IsZero())
		})
		return err
	})
	return result, err
}
