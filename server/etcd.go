package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
	"github.com/gleaner-grid/gleaner/metadata/kv/etcd"
)

// metadataLimit leaves half of etcd's quota for old revisions and for unused
// space in its database.
func metadataLimit(quota core.Bytes) core.Bytes { return quota / 2 }

// crowded refuses new files while there is still room in etcd to delete some.
func (s *lead) crowded() error {
	switch {
	case s.term == nil:
		return nil
	case s.term.Size() > metadataLimit(s.term.Quota()):
		return fault.New(fault.Full, "the metadata has reached its limit in etcd; delete files and empty the trash, or raise etcd's quota and --etcd-quota")
	case s.term.Space().Crowded():
		return fault.New(fault.Full, "etcd, which holds the metadata, is nearly full; `gleaner status` tells the operator what to do")
	}
	return nil
}

func (s *lead) describeEtcd(status *api.Status) {
	space := s.term.Space()
	status.MetadataBytes, status.MetadataLimit = space.Data, metadataLimit(s.term.Quota())
	status.Etcd = &api.Etcd{
		Measured: space.Measured, DatabaseBytes: space.File, InUseBytes: space.InUse, QuotaBytes: space.Quota,
		CompactionRefused: space.CompactionRefused, HistoryPilesUp: space.HistoryPilesUp(), NearQuota: space.NearQuota(), Crowded: space.Crowded(),
	}
}

func (s *server) connectEtcd(ctx context.Context) (*etcd.Cluster, error) {
	e := s.settings.Etcd
	options := etcd.Options{Endpoints: e.Endpoints, Prefix: e.Prefix, User: e.User, Quota: e.Quota, Log: s.log}
	if e.PasswordFile != "" {
		text, err := textfile.Read(e.PasswordFile, 8*core.KiB)
		if err != nil {
			return nil, err
		}
		options.Password = strings.TrimRight(text, "\n")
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
