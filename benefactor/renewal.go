package benefactor

import (
	"context"
	"crypto/tls"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// liveState is the state with what servers have changed since the start: their addresses, and the certificate.
type liveState struct {
	mu sync.Mutex
	state
	// listener is the chunk service's TLS configuration, with the latest certificate.
	listener *tls.Config
}

func (b *Benefactor) current() state {
	b.liveState.mu.Lock()
	defer b.liveState.mu.Unlock()
	return b.liveState.state
}

// updateState changes the live state and saves it. If saving fails, the change holds for this run.
func (b *Benefactor) updateState(change func(*state)) error {
	b.liveState.mu.Lock()
	defer b.liveState.mu.Unlock()
	next := b.liveState.state
	change(&next)
	listener, err := next.Credential.ServerTLS()
	if err != nil {
		return err
	}
	b.liveState.state, b.liveState.listener = next, listener
	if err := next.save(b.opts.Dir); err != nil {
		b.opts.Log.Warn().Err(err).Msg("cannot write down the servers' addresses and the certificate")
	}
	return nil
}

// listenerTLS returns the chunk service's configuration, which always has the latest certificate.
func (b *Benefactor) listenerTLS() (*tls.Config, error) {
	config, err := b.current().Credential.ServerTLS()
	if err != nil {
		return nil, err
	}
	first := config.GetCertificate
	config.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		b.liveState.mu.Lock()
		defer b.liveState.mu.Unlock()
		if b.liveState.listener == nil {
			return first(hello)
		}
		return b.liveState.listener.GetCertificate(hello)
	}
	return config, nil
}

// addServers records servers' addresses. It keeps those known before, which may only be down.
func (b *Benefactor) addServers(servers []string) {
	if known := b.current().Servers; len(servers) > 0 && !slices.Equal(wire.MergeServers(servers, known), known) {
		_ = b.updateState(func(s *state) { s.Servers = wire.MergeServers(servers, s.Servers) }) // the credential is as it was
	}
}

// renewIfDue renews the certificate if half its life has passed. It dials
// without it, since it may have expired while the desktop was off.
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
	return b.updateState(func(s *state) { s.Credential.Cert = renewed.GetDer() })
}

// keepRenewed renews the certificate when it is due by the server's clock, until ctx ends.
func (s *session) keepRenewed(ctx context.Context) {
	for pace.Sleep(ctx, time.Duration(s.welcome.GetHeartbeatMillis())*time.Millisecond) {
		if err := s.renewIfDue(ctx, s.pulse.Load().server); err != nil && ctx.Err() == nil {
			s.opts.Log.Warn().Err(err).Msg("cannot renew the certificate; it is tried again")
		}
	}
}
