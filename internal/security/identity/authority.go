// Package identity is the cluster's certificate authority (CA), the certificates
// that it issues to servers and nodes, and the tokens that carry its
// fingerprint. It knows nothing of users, and opens no connection.
package identity

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	// AuthorityFile is in the server's folder.
	AuthorityFile    = "authority.json"
	authorityVersion = 1
	secretSize       = 32
)

// Authority is a cluster's CA. It is safe for concurrent use.
type Authority struct {
	// Life is that of the certificates that it issues. It may be set before use.
	Life time.Duration

	key  *ecdsa.PrivateKey
	cert *x509.Certificate
	seed []byte // from which secrets are expanded

	mu     sync.Mutex
	server *tls.Certificate
}

type storedAuthority struct {
	Version int    `json:"version"`
	Key     []byte `json:"key"`  // PKCS #8
	Cert    []byte `json:"cert"` // DER
}

// LoadAuthority reads the CA kept in dir, which it makes at first start. The
// caller holds the folder's lock. A CA of another cluster is a fault.Conflict.
func LoadAuthority(dir string, cluster core.ClusterID) (*Authority, error) {
	path := filepath.Join(dir, AuthorityFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if data, err = NewAuthority(cluster); err == nil {
			err = cmp.Or(disk.MkdirAll(dir, 0o700), disk.WriteFile(path, data, 0o600))
		}
	}
	if err != nil {
		return nil, fault.Wrap(fault.Unavailable, err, "cannot read or make the cluster's certificate authority")
	}
	a, err := ParseAuthority(data, path)
	if err != nil {
		return nil, err
	}
	if owner := a.cert.Subject.SerialNumber; owner != cluster.String() {
		return nil, fault.New(fault.Conflict, "%s is the certificate authority of another cluster, %s, but the metadata "+
			"is that of cluster %s; nothing has been deleted. Restore the two from the same backup, or if the metadata is lost "+
			"rebuild it with `gleaner recover --dir NEW --durable URL`", path, owner, cluster)
	}
	return a, nil
}

// ParseAuthority reads what NewAuthority made. path is for messages.
func ParseAuthority(data []byte, path string) (a *Authority, err error) {
	var stored storedAuthority
	err = json.Unmarshal(data, &stored)
	if stored.Version > authorityVersion {
		return nil, fault.New(fault.Unsupported, "%s has format %d, and this Gleaner reads up to %d; upgrade it",
			path, stored.Version, authorityVersion)
	}
	if err == nil {
		a, err = stored.parse()
	}
	if err != nil {
		return nil, fault.Wrap(fault.Corrupt, err, "%s is damaged; restore it from a backup", path)
	}
	return a, nil
}

// NewAuthority returns the content of an AuthorityFile.
func NewAuthority(cluster core.ClusterID) ([]byte, error) {
	key, err := generateKey()
	if err != nil {
		return nil, err
	}
	self := template(pkix.Name{CommonName: "Gleaner cluster CA", SerialNumber: cluster.String()}, authorityLife)
	self.IsCA, self.MaxPathLenZero, self.KeyUsage = true, true, x509.KeyUsageCertSign
	stored := storedAuthority{Version: authorityVersion}
	if stored.Cert, err = sign(self, self, &key.PublicKey, key); err != nil {
		return nil, err
	}
	if stored.Key, err = x509.MarshalPKCS8PrivateKey(key); err != nil {
		return nil, err
	}
	data, err := json.Marshal(stored)
	return append(data, '\n'), err
}

func (s storedAuthority) parse() (*Authority, error) {
	key, cert, err := parsePair(s.Key, s.Cert)
	if err != nil {
		return nil, err
	}
	if err := cert.CheckSignatureFrom(cert); err != nil {
		return nil, err
	}
	scalar, err := key.Bytes()
	if err != nil {
		return nil, err
	}
	seed, err := hkdf.Extract(sha256.New, scalar, []byte("gleaner authority"))
	return &Authority{Life: defaultLife, key: key, cert: cert, seed: seed}, err
}

// serverCertificate returns the server's certificate, and first makes a new key
// and certificate if the current one is due for renewal.
func (a *Authority) serverCertificate() (*tls.Certificate, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.server != nil && !isDue(a.server.Leaf, time.Now()) {
		return a.server, nil
	}
	key, err := generateKey()
	if err != nil {
		return nil, err
	}
	der, err := a.issue(ServerName, &key.PublicKey)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	if err == nil {
		a.server = &tls.Certificate{Certificate: [][]byte{der, a.cert.Raw}, PrivateKey: key, Leaf: leaf}
	}
	return a.server, err
}

func (a *Authority) issue(name string, key *ecdsa.PublicKey) ([]byte, error) {
	leaf := template(pkix.Name{CommonName: name}, a.Life)
	leaf.DNSNames, leaf.KeyUsage, leaf.ExtKeyUsage = []string{name}, x509.KeyUsageDigitalSignature, []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth}
	return sign(leaf, a.cert, key, a.key)
}

// IssueNode returns a certificate, in DER, with which a node is both client
// and server. The key is the public one from NewKey.
func (a *Authority) IssueNode(id core.NodeID, publicKeyDER []byte) ([]byte, error) {
	key, err := parsePublicKey(publicKeyDER)
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "a node's key must be ECDSA P-256 in PKIX form")
	}
	return a.issue(NodeName(id), key)
}

// Renew returns a new certificate for the node and the key of one that this CA issued, however long ago.
func (a *Authority) Renew(der []byte) (id core.NodeID, renewed []byte, err error) {
	old, err := x509.ParseCertificate(der)
	if err == nil && old.CheckSignatureFrom(a.cert) == nil {
		if id, isNode := nodeOf(old); isNode {
			renewed, err = a.IssueNode(id, old.RawSubjectPublicKeyInfo)
			return id, renewed, err
		}
	}
	return id, nil, fault.New(fault.Unauthenticated, "the certificate is not that of a benefactor of this store")
}

// Fingerprint returns what a token carries to identify this CA.
func (a *Authority) Fingerprint() Fingerprint { return fingerprintOf(a.cert) }

// CertDER returns the CA's certificate.
func (a *Authority) CertDER() []byte { return slices.Clone(a.cert.Raw) }

// Pool returns a pool that trusts this CA alone.
func (a *Authority) Pool() *x509.CertPool { return poolOf(a.cert) }

// ServerTLS returns a new configuration for the cluster's listener. A client
// may come with no certificate, as a joining node does; see PeerNode.
func (a *Authority) ServerTLS() *tls.Config { return serverTLS(a.serverCertificate, a.Pool()) }

// ClientTLS returns a new configuration with which one server dials another.
func (a *Authority) ClientTLS() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ServerName: ServerName, RootCAs: a.Pool(),
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return a.serverCertificate() },
	}
}

// Secret returns 32 bytes that depend only on the CA's key and the purpose.
func (a *Authority) Secret(purpose string) []byte {
	secret, err := hkdf.Expand(sha256.New, a.seed, purpose, secretSize)
	if err != nil {
		panic(err) // only for a length or a hash other than these constants
	}
	return secret
}
