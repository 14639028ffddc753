package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"net/netip"
	"os"
	"time"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/pi"
)

// backing is what a front end needs of whoever leads.
type backing struct {
	gateway   *gateway.Gateway
	accounts  auth.Accounts
	reach     func(core.NodeID) dtp.Benefactor
	receivers func(striped bool) []core.NodeID
	encrypts  func() bool
	observe   func(node core.NodeID, sent core.Bytes, busy time.Duration)
	// serves reports whether an address is that of a benefactor's chunk service.
	serves func(netip.AddrPort) bool
}

// frontEnd assembles the protocol interpreter and its data channels.
func (s *server) frontEnd(ctx context.Context, b backing) (_ *pi.Server, err error) {
	channels := dtp.Options{
		Relay: s.relay, Keyring: &s.keyring, Reach: b.reach, Receivers: b.receivers, Encrypts: b.encrypts, Observe: b.observe,
		RelayAll: s.settings.RelayAll, Stall: s.settings.DataTimeout, Log: s.log,
	}
	if host := s.settings.Data.Advertise; host != "" {
		if channels.Advertise, err = conf.Resolve(ctx, host); err != nil {
			return nil, err
		}
	}
	options := pi.Options{
		Gateway: b.gateway, Auth: s.authenticator(b.accounts), Channels: dtp.NewFront(channels),
		IsOwnPort:      func(target netip.AddrPort) bool { return s.isOwnPort(target) || b.serves(target) },
		ClearPasswords: s.settings.ClearPasswords, MaxSessions: s.settings.MaxSessions, IdleTimeout: s.settings.IdleTimeout, Log: s.log,
	}
	if options.TLS, err = s.ftpsConfig(s.site); err != nil {
		return nil, err
	}
	if own := options.TLS.Certificates; len(own) > 0 {
		options.SelfSigned = bytes.Equal(own[0].Leaf.RawIssuer, own[0].Leaf.RawSubject)
	}
	return pi.New(options), nil
}

func (s *server) openSite(context.Context) (err error) {
	if s.settings.GridSecurity != "" {
		s.site, err = gsi.OpenSite(s.settings.GridSecurity, s.log)
	}
	return err
}

// authenticator takes every credential but the operator's, which only the leader knows.
func (s *server) authenticator(accounts auth.Accounts) *auth.Authenticator {
	return &auth.Authenticator{Accounts: accounts, Throttle: &s.logins, Site: s.site, Anonymous: s.anonymous()}
}

// anonymous returns nil where there is no anonymous access.
func (s *server) anonymous() *core.User {
	if s.settings.Anonymous == conf.AnonymousOff {
		return nil
	}
	return &core.User{Name: core.Anonymous, ReadOnly: s.settings.Anonymous == conf.AnonymousRead}
}

// ftpsConfig returns one TLS configuration for control and data connections, so
// that a client can resume the control connection's TLS session on a data
// connection.
func (s *server) ftpsConfig(site *gsi.Site) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if site != nil {
		config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return site.HostCertificate(), nil }
		return config, nil
	}
	name, _ := os.Hostname()
	hosts := []string{"localhost", "127.0.0.1", "::1", name, s.settings.Data.Advertise}
	for _, host := range ownHosts() {
		hosts = append(hosts, host.String())
	}
	certificate, err := identity.LoadSelfSigned(s.path(ftpsCertFile), s.path(ftpsKeyFile), hosts)
	config.Certificates = []tls.Certificate{certificate}
	return config, err
}
