// Package identity is the cluster's certificate authority and what hangs on
// it: the server's and the nodes' certificates, and the tokens that pin it. It
// knows nothing of users, and opens no connection.
package identity

import (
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

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/disk"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

const (
	authorityFile    = "authority.json"
	authorityVersion = 1
	secretSize       = 32
)

// Authority is a cluster's CA. It is safe for concurrent use.
type Authority struct {
	key    *ecdsa.PrivateKey
	cert   *x509.Certificate
	seed   []byte // from which secrets are expanded
	server tls.Certificate
}

type storedAuthority struct {
	Version int    `json:"version"`
	Key     []byte `json:"key"`  // PKCS #8
	Cert    []byte `json:"cert"` // DER
}

// LoadAuthority reads the CA kept in dir, which it makes at first start. The
// caller holds the folder's lock. A CA of another cluster is a fault.Conflict.
func LoadAuthority(dir string, cluster core.ClusterID) (*Authority, error) {
	path := filepath.Join(dir, authorityFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		data, err = createAuthority(path, cluster)
	}
	if err != nil {
		return nil, fault.Wrap(fault.Unavailable, err, "cannot read or make the cluster's certificate authority")
	}
	var stored storedAuthority
	err = json.Unmarshal(data, &stored)
	if stored.Version > authorityVersion {
		return nil, fault.New(fault.Unsupported, "%s has format %d, and this Gleaner reads up to %d; upgrade it",
			path, stored.Version, authorityVersion)
	}
	var a *Authority
	if err == nil {
		a, err = stored.parse()
	}
	if err != nil {
		return nil, fault.Wrap(fault.Corrupt, err, "%s is damaged; restore it from a backup", path)
	}
	if owner := a.cert.Subject.SerialNumber; owner != cluster.String() {
		return nil, fault.New(fault.Conflict, "%s is the certificate authority of another cluster, %s, but the metadata "+
			"is that of cluster %s; nothing has been deleted. Restore the two from the same backup, or if the metadata is lost "+
			"rebuild it with `gleaner recover --dir NEW --durable URL`", path, owner, cluster)
	}
	if err := a.issueServer(); err != nil {
		return nil, fault.Wrap(fault.Internal, err, "cannot make the server's certificate")
	}
	return a, nil
}

func createAuthority(path string, cluster core.ClusterID) ([]byte, error) {
	key, err := generateKey()
	if err != nil {
		return nil, err
	}
	self := template(pkix.Name{CommonName: "Gleaner cluster CA", SerialNumber: cluster.String()}, authorityYears)
	self.IsCA, self.MaxPathLenZero, self.KeyUsage = true, true, x509.KeyUsageCertSign
	stored := storedAuthority{Version: authorityVersion}
	if stored.Cert, err = sign(self, self, &key.PublicKey, key); err != nil {
		return nil, err
	}
	if stored.Key, err = x509.MarshalPKCS8PrivateKey(key); err != nil {
		return nil, err
	}
	data, err := json.Marshal(stored)
	if err != nil {
		return nil, err
	}
	if err := disk.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	return data, disk.WriteFile(path, append(data, '\n'), 0o600)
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
	return &Authority{key: key, cert: cert, seed: seed}, err
}

// issueServer makes a key and a certificate that last as long as the process.
func (a *Authority) issueServer() error {
	key, err := generateKey()
	if err != nil {
		return err
	}
	der, err := a.issue(ServerName, &key.PublicKey, x509.ExtKeyUsageServerAuth)
	a.server = tls.Certificate{Certificate: [][]byte{der, a.cert.Raw}, PrivateKey: key}
	return err
}

func (a *Authority) issue(name string, key *ecdsa.PublicKey, uses ...x509.ExtKeyUsage) ([]byte, error) {
	leaf := template(pkix.Name{CommonName: name}, leafYears)
	leaf.DNSNames, leaf.KeyUsage, leaf.ExtKeyUsage = []string{name}, x509.KeyUsageDigitalSignature, uses
	return sign(leaf, a.cert, key, a.key)
}

// IssueNode returns a certificate, in DER, with which a node is both client
// and server. The key is the public one from NewKey.
func (a *Authority) IssueNode(id core.NodeID, publicKeyDER []byte) ([]byte, error) {
	key, err := parsePublicKey(publicKeyDER)
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "a node's key must be ECDSA P-256 in PKIX form")
	}
	return a.issue(NodeName(id), key, x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth)
}

// Pin returns what a token carries to identify this CA.
func (a *Authority) Pin() Pin { return pinOf(a.cert) }

// CertDER returns the CA's certificate.
func (a *Authority) CertDER() []byte { return slices.Clone(a.cert.Raw) }

// Pool returns a pool that trusts this CA alone.
func (a *Authority) Pool() *x509.CertPool { return poolOf(a.cert) }

// ServerTLS returns a new configuration for the cluster's listener. A client
// may come with no certificate, as a joining node does; see PeerNode.
func (a *Authority) ServerTLS() *tls.Config { return serverTLS(a.server, a.Pool()) }

// Secret returns 32 bytes that depend only on the CA's key and the purpose.
func (a *Authority) Secret(purpose string) []byte {
	secret, err := hkdf.Expand(sha256.New, a.seed, purpose, secretSize)
	if err != nil {
		panic(err) // only for a length or a hash other than these constants
	}
	return secret
}
