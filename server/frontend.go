package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"os"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gsi"
	"github.com/gleaner-grid/gleaner/internal/identity"
	"github.com/gleaner-grid/gleaner/pi"
	"github.com/gleaner-grid/gleaner/server/cluster"
)

// frontEnd assembles the protocol interpreter and its data channels.
func (s *server) frontEnd(ctx context.Context, benefactors *cluster.Server) (_ *pi.Server, err error) {
	channels := dtp.Options{
		Relay: s.relay, Keyring: &s.keyring, Reach: benefactors.Reach, Receivers: s.receivers, Encrypts: s.masterKey.inUse, Observe: s.metadata.Fleet.Observe,
		RelayAll: s.settings.RelayAll, Stall: s.settings.DataTimeout, Log: s.log,
	}
	if host := s.settings.Data.Advertise; host != "" {
		if channels.Advertise, err = conf.Resolve(ctx, host); err != nil {
			return nil, err
		}
	}
	options := pi.Options{
		Files: s.metadata, Accounts: s.registry, Channels: dtp.NewFront(channels), IsOwnPort: s.isOwnPort,
		Site: s.site, Anonymous: s.anonymous(), Logins: &s.logins, Board: &s.board,
		ClearPasswords: s.settings.ClearPasswords, MaxSessions: s.settings.MaxSessions, IdleTimeout: s.settings.IdleTimeout, Log: s.log,
	}
	if options.TLS, err = s.ftpsConfig(options.Site); err != nil {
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

// anonymous returns nil where there is no anonymous access.
func (s *server) anonymous() *core.User {
	if s.settings.Anonymous == conf.AnonymousOff {
		return nil
	}
	return &core.User{Name: core.Anonymous, ReadOnly: s.settings.Anonymous == conf.AnonymousRead}
}

func (s *server) receivers(striped bool) []core.NodeID {
	if striped {
		return s.metadata.Fleet.Receivers(s.settings.StripeWidth)
	}
	return s.metadata.Fleet.Receivers(1)
}

// ftpsConfig serves control and data connections alike, so that a client can
// resume the one's session on the other.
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
