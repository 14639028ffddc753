package benefactor

import (
	"context"
	"crypto/tls"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// standing is the state with what servers have changed since the start: their addresses, and the certificate.
type standing struct {
	mu sync.Mutex
	state
	// listener has the certificate, parsed.
	listener *tls.Config
}

func (b *Benefactor) current() state {
	b.standing.mu.Lock()
	defer b.standing.mu.Unlock()
	return b.standing.state
}

// amend holds for this run even if the disk is full.
func (b *Benefactor) amend(change func(*state)) error {
	b.standing.mu.Lock()
	defer b.standing.mu.Unlock()
	next := b.standing.state
	change(&next)
	listener, err := next.Credential.ServerTLS()
	if err != nil {
		return err
	}
	b.standing.state, b.standing.listener = next, listener
	if err := next.save(b.opts.Dir); err != nil {
		b.opts.Log.Warn().Err(err).Msg("cannot write down the servers' addresses and the certificate")
	}
	return nil
}

// listenerTLS follows renewals.
func (b *Benefactor) listenerTLS() (*tls.Config, error) {
	config, err := b.current().Credential.ServerTLS()
	if err != nil {
		return nil, err
	}
	first := config.GetCertificate
	config.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		b.standing.mu.Lock()
		defer b.standing.mu.Unlock()
		if b.standing.listener == nil {
			return first(hello)
		}
		return b.standing.listener.GetCertificate(hello)
	}
	return config, nil
}

// learn keeps the servers that it knew too, since they may only be down.
func (b *Benefactor) learn(servers []string) {
	if known := b.current().Servers; len(servers) > 0 && !slices.Equal(wire.MergeServers(servers, known), known) {
		_ = b.amend(func(s *state) { s.Servers = wire.MergeServers(servers, s.Servers) }) // the credential is as it was
	}
}

// renewIfDue dials without the certificate, which may have expired while the desktop was off.
func (b *Benefactor) renewIfDue(ctx context.Context, now time.Time) error {
	s := b.current()
	if !s.Credential.IsDue(now) {
		return nil
	}
	config, err := s.Credential.ClientTLS()
	if err != nil {
		return err
	}
	config.Certificates = nil
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	conn, err := wire.Dial(ctx, s.Servers, config)
	if err != nil {
		return err
	}
	defer conn.Close()
	renewed, err := wire.NewClusterClient(conn).Renew(ctx, &wire.Certificate{Der: s.Credential.Cert})
	if err != nil {
		return wire.FromStatus(err)
	}
	return b.amend(func(s *state) { s.Credential.Cert = renewed.GetDer() })
}

// keepRenewed goes by the server's clock.
func (s *session) keepRenewed(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(s.welcome.GetHeartbeatMillis()) * time.Millisecond):
		}
		if err := s.renewIfDue(ctx, s.pulse.Load().server); err != nil && ctx.Err() == nil {
			s.opts.Log.Warn().Err(err).Msg("cannot renew the certificate; it is tried again")
		}
	}
}
