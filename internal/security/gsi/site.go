package gsi

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Site is a grid-security folder. Each use looks at the files it needs, so a
// change is seen by the next login. It is safe for concurrent use.
type Site struct {
	host        *hostPair
	trust       *trustFolder
	gridMapPath string
	gridMaps    watched[gridMap]
}

// OpenSite opens a folder that holds hostcert.pem, hostkey.pem, certificates/
// and grid-mapfile. Without a grid-mapfile nobody is mapped.
func OpenSite(dir string, log zerolog.Logger) (*Site, error) {
	s := &Site{
		host: &hostPair{dir: dir, log: log, files: watched[[]byte]{
			log: log, parse: func(data []byte) ([]byte, error) { return plainText(data), nil },
		}},
		trust:       newTrustFolder(filepath.Join(dir, "certificates"), log),
		gridMapPath: filepath.Join(dir, "grid-mapfile"),
		gridMaps: watched[gridMap]{
			log: log, parse: func(data []byte) (gridMap, error) { return parseGridMap(data, log) },
		},
	}
	if err := s.host.reload(); err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "the grid-security folder needs a readable hostcert.pem and its unencrypted hostkey.pem")
	}
	entries, err := os.ReadDir(s.trust.dir)
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "the grid-security folder needs certificates/, a hashed folder of authorities")
	}
	if len(entries) == 0 {
		log.Warn().Str("folder", s.trust.dir).Msg("no authority is installed, so every GSI login will be refused")
	}
	if _, err := s.gridMaps.get(s.gridMapPath); errors.Is(err, fs.ErrNotExist) {
		log.Warn().Str("file", s.gridMapPath).Msg("there is no grid-mapfile, so every GSI login will be refused")
	} else if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "the grid-mapfile cannot be read")
	}
	return s, nil
}

// HostCertificate returns the newest good host certificate with its key.
// The caller must not change it.
func (s *Site) HostCertificate() *tls.Certificate { return s.host.current() }

type hostPair struct {
	dir   string
	log   zerolog.Logger
	files watched[[]byte]

	mu              sync.Mutex
	good            *tls.Certificate
	certPEM, keyPEM []byte // what good was made from
	lastWarning     string // the last one logged
}

func (h *hostPair) current() *tls.Certificate {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.reload(); err == nil {
		h.lastWarning = ""
	} else if err.Error() != h.lastWarning {
		h.lastWarning = err.Error()
		h.log.Warn().Err(err).Msg("hostcert.pem and hostkey.pem are not a usable pair; keeping the last good one")
	}
	return h.good
}

func (h *hostPair) reload() error {
	certPEM, err := h.files.get(filepath.Join(h.dir, "hostcert.pem"))
	if err != nil {
		return err
	}
	keyPEM, err := h.files.get(filepath.Join(h.dir, "hostkey.pem"))
	if err != nil {
		return err
	}
	if h.good != nil && bytes.Equal(certPEM, h.certPEM) && bytes.Equal(keyPEM, h.keyPEM) {
		return nil
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return err
	}
	if pair.Leaf != nil && time.Now().After(pair.Leaf.NotAfter) {
		h.log.Warn().Time("expired", pair.Leaf.NotAfter).Msg("hostcert.pem has expired, so clients will refuse this server; renew it")
	}
	h.good, h.certPEM, h.keyPEM = &pair, certPEM, keyPEM
	return nil
}
