package durable

import (
	"crypto/tls"
	"crypto/x509"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

// newIdentity returns a new authority, and what a benefactor under it serves chunks with.
func newIdentity(t *testing.T, node core.NodeID) (*x509.CertPool, *tls.Config) {
	authority, err := identity.LoadAuthority(t.TempDir(), core.NewClusterID())
	must(t, err)
	private, public, err := identity.NewKey()
	must(t, err)
	cert, err := authority.IssueNode(node, public)
	must(t, err)
	config, err := identity.Credential{Node: node, Key: private, Cert: cert, CA: authority.CertDER()}.ServerTLS()
	must(t, err)
	return authority.Pool(), config
}
