package auth

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
)

// verifyEvery spares a busy session the signatures of its chain. A revocation may go unseen for that long.
const verifyEvery = time.Second

// errExpired is the cause of a refusal whose only reason is expiry.
var errExpired = errors.New("the credential has expired")

// GSIHandshake is a grid certificate or proxy, shown in a handshake that is complete.
type GSIHandshake struct {
	Acceptor *gsi.Acceptor
	// Name chooses among those that the grid-mapfile gives. Empty is the first.
	Name core.UserName
}

func (g GSIHandshake) accept(_ context.Context, a *Authenticator, _ netip.Addr) (checker, error) {
	return a.acceptChain(g.Acceptor.Chain(), g.Acceptor.Identity(), g.Name, time.Time{})
}

// SignedChallenge is a grid certificate or proxy, with its key's signature of a challenge.
type SignedChallenge struct {
	Chain            [][]byte
	Challenge, Proof []byte
	// Name is as in GSIHandshake.
	Name core.UserName
}

func (s SignedChallenge) accept(_ context.Context, a *Authenticator, _ netip.Addr) (checker, error) {
	if a.Site == nil {
		return nil, fault.New(fault.Unauthenticated, "this server takes no proxies: it was started without --grid-security")
	}
	identity, err := a.Site.VerifyProof(s.Chain, s.Challenge, s.Proof)
	if err != nil {
		return nil, err
	}
	return a.acceptChain(s.Chain, identity, s.Name, time.Now())
}

// gridLogin is valid while the site trusts its chain and maps it to the same
// name, and that name is not removed.
type gridLogin struct {
	site     *gsi.Site
	accounts Accounts
	chain    [][]byte
	identity gsi.Identity
	name     core.UserName

	mu       sync.Mutex
	verified time.Time
}

func (a *Authenticator) acceptChain(chain [][]byte, identity gsi.Identity, wanted core.UserName, verified time.Time) (checker, error) {
	name, err := a.Site.Map(identity.Subject, wanted)
	if err != nil {
		return nil, err
	}
	g := &gridLogin{site: a.Site, accounts: a.Accounts, chain: chain, identity: identity, name: name, verified: verified}
	return g.check, nil
}

// check looks at the expiry last, since a transfer is given longer after that than after any other refusal.
func (g *gridLogin) check(ctx context.Context) (Principal, error) {
	if _, err := g.site.Map(g.identity.Subject, g.name); err != nil {
		return Principal{}, err
	}
	account, err := g.accounts.Mapped(ctx, g.name)
	if err != nil {
		return Principal{}, err
	}
	principal := principalOf(account.User)
	principal.Expires = g.identity.NotAfter
	if time.Now().After(principal.Expires) {
		return principal, fault.Wrap(fault.Unauthenticated, errExpired, "your proxy or certificate expired at %s; log in with a new one", principal.Expires.UTC().Format(time.RFC3339))
	}
	return principal, g.verify()
}

func (g *gridLogin) verify() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.verified) < verifyEvery {
		return nil
	}
	if _, err := g.site.Verify(g.chain); err != nil {
		return err
	}
	g.verified = time.Now()
	return nil
}
