// Package gsi is the Grid Security Infrastructure on crypto/tls: RFC 3820 proxy
// chains, a site's grid-security folder, the GSSAPI login with delegation, and
// the handshake on data connections. It knows no FTP command and no account.
package gsi
