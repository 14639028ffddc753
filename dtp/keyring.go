package dtp

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"net"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/dtp/internal/endpoint"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// Keyring holds the secrets of the transfers under way, on the front end. A
// mover may have it sign handshakes, and nothing else, while a transfer lasts.
// Its zero value is ready.
type Keyring struct {
	// Prefix begins each grant's id, so that the leader can route a request about it to this server.
	Prefix string

	mu     sync.Mutex
	grants map[string]transfer.Security
}

// authorise puts the session's secrets in the keyring for one transfer, until end is called.
func (c *channel) authorise(terms transfer.Terms) (end func()) {
	if terms.Security.TLS == nil && terms.Security.Credential == nil {
		return func() {}
	}
	k := c.front.opts.Keyring
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.grants == nil {
		k.grants = map[string]transfer.Security{}
	}
	c.grant = k.Prefix + rand.Text()
	k.grants[c.grant] = terms.Security
	return func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.grants, c.grant)
		c.grant = ""
	}
}

func (k *Keyring) find(grant string) transfer.Security {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.grants[grant]
}

func errNoGrant() error { return fault.New(fault.Permission, "the transfer has ended") }

// Sign implements wire.Keyring.
func (k *Keyring) Sign(_ context.Context, r *wire.SignRequest) (*wire.Signature, error) {
	credential := k.find(r.GetGrant()).Credential
	if credential == nil {
		return nil, errNoGrant()
	}
	var opts crypto.SignerOpts = crypto.Hash(r.GetHash())
	if r.GetPss() {
		opts = &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash, Hash: opts.HashFunc()}
	}
	signature, err := credential.SignHandshake(r.GetMessage(), opts)
	return &wire.Signature{Signature: signature}, err
}

// CheckPeer implements wire.Keyring.
func (k *Keyring) CheckPeer(_ context.Context, r *wire.CheckPeerRequest) (*wire.PeerAccepted, error) {
	check := k.find(r.GetGrant()).CheckPeer
	if check == nil {
		return nil, errNoGrant()
	}
	return &wire.PeerAccepted{}, check(r.GetChain())
}

func (m *Mover) terms(t *wire.Terms) endpoint.Terms {
	terms := endpoint.Terms{
		Blocks: t.GetBlocks(), ASCII: t.GetAscii(), Stall: time.Duration(t.GetStallMillis()) * time.Millisecond,
		Buffer: int(t.GetBuffer()), Grid: t.GetGrid(), Asked: time.Now().Add(-time.Duration(t.GetAgeMicros()) * time.Microsecond),
	}
	switch {
	case len(t.GetChain()) > 0:
		terms.Authenticates = true
		terms.Secure = func(ctx context.Context, raw net.Conn, connector bool) (net.Conn, error) {
			return m.secureGSI(ctx, t, raw, connector)
		}
	case t.GetGrant() != "":
		terms.Secure = func(ctx context.Context, raw net.Conn, _ bool) (net.Conn, error) {
			return m.secureFTPS(ctx, t.GetGrant(), raw)
		}
	}
	return terms
}

func (m *Mover) secureGSI(ctx context.Context, t *wire.Terms, raw net.Conn, connector bool) (net.Conn, error) {
	credential, err := gsi.RemoteCredential(t.GetChain(), func(message []byte, opts crypto.SignerOpts) ([]byte, error) {
		_, pss := opts.(*rsa.PSSOptions)
		reply, err := m.opts.Keyring.Sign(ctx, &wire.SignRequest{Grant: t.GetGrant(), Message: message, Hash: uint32(opts.HashFunc()), Pss: pss})
		return reply.GetSignature(), err
	})
	if err != nil {
		return nil, err
	}
	return gsi.SecureData(ctx, raw, connector, credential, func(chain [][]byte) error {
		_, err := m.opts.Keyring.CheckPeer(ctx, &wire.CheckPeerRequest{Grant: t.GetGrant(), Chain: chain})
		return err
	}, t.GetPrivate())
}

// secureFTPS acts as the TLS server whichever side connected, as RFC 4217 requires.
func (m *Mover) secureFTPS(ctx context.Context, grant string, raw net.Conn) (net.Conn, error) {
	keyring, here := m.opts.Keyring.(*Keyring)
	if !here || keyring.find(grant).TLS == nil {
		return nil, fault.New(fault.Unsupported, "only the front end speaks FTPS; send PROT before PASV")
	}
	conn := tls.Server(raw, keyring.find(grant).TLS)
	return conn, conn.HandshakeContext(ctx)
}
