package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/textfile"
	"github.com/gleaner-grid/gleaner/metadata/kv/etcd"
)

func (s *server) connectEtcd(ctx context.Context) (*etcd.Cluster, error) {
	e := s.settings.Etcd
	options := etcd.Options{Endpoints: e.Endpoints, Prefix: e.Prefix, User: e.User, Quota: e.Quota, Log: s.log}
	if e.PasswordFile != "" {
		text, err := textfile.Read(e.PasswordFile, 8*core.KiB)
		if options.Password = strings.TrimRight(text, "\n"); err != nil {
			return nil, err
		}
	}
	if strings.HasPrefix(e.Endpoints[0], "https:") {
		options.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if e.CA != "" {
		text, err := textfile.Read(e.CA, core.MiB)
		if options.TLS.RootCAs = x509.NewCertPool(); err != nil || !options.TLS.RootCAs.AppendCertsFromPEM([]byte(text)) {
			return nil, fault.Wrap(fault.Invalid, err, "--etcd-ca: %s holds no certificate in PEM", e.CA)
		}
	}
	if e.Cert != "" { // it is read for each connection, since something else renews it
		options.TLS.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			pair, err := tls.LoadX509KeyPair(e.Cert, e.Key)
			return &pair, err
		}
		if _, err := options.TLS.GetClientCertificate(nil); err != nil {
			return nil, fault.Wrap(fault.Invalid, err, "--etcd-cert and --etcd-key are not a certificate and its key in PEM")
		}
	}
	cluster, err := etcd.Connect(ctx, options)
	if err == nil {
		s.later(cluster.Close)
	}
	return cluster, err
}
