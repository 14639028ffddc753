package testbed

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"time"
)

// The key that the bed's S3 servers accept, and the bucket that each starts with.
const (
	S3Key    = "testbed"
	S3Secret = "testbed-secret"
	S3Bucket = "harvest"
)

// S3 is a running versitygw.
type S3 struct {
	*Process
	Addr string
	// Dir holds the bucket's objects as plain files. Attributes has a folder of
	// the same name for each, with its ETag and checksums.
	Dir, Attributes string
	// CA is the file of the certificate to trust, if it speaks https.
	CA string
}

// S3Options change how the server is started.
type S3Options struct {
	// Flags are versitygw's global ones.
	Flags []string
	// TLS makes it speak https, with a certificate that only CA vouches for.
	TLS bool
	// Versions lets buckets have versioning, and so Object Lock.
	Versions bool
}

// S3 starts a real S3 server on loopback.
func (b *Bed) S3() *S3 {
	b.Helper()
	return b.S3With(S3Options{})
}

// S3With is S3 with options.
func (b *Bed) S3With(o S3Options) *S3 {
	b.Helper()
	root, attributes := b.Folder("s3"), b.Folder("s3-attributes")
	s := &S3{Addr: b.Addr(), Dir: filepath.Join(root, S3Bucket), Attributes: filepath.Join(attributes, S3Bucket)}
	b.Must(os.Mkdir(s.Dir, 0o755))
	args := append([]string{"versitygw", "--quiet", "--access", S3Key, "--secret", S3Secret, "--port", s.Addr}, o.Flags...)
	if o.TLS {
		var key string
		s.CA, key = b.loopbackCertificate()
		args = append(args, "--cert", s.CA, "--key", key)
	}
	// With --sidecar it needs no extended attributes, which many a /tmp lacks.
	args = append(args, "posix", "--sidecar", attributes)
	if o.Versions {
		args = append(args, "--versioning-dir", b.Folder("s3-versions"))
	}
	s.Process = b.Start(Command{Args: append(args, root)})
	s.awaitListener(s.Addr)
	return s
}

// loopbackCertificate returns the files of a self-signed certificate and its key.
func (b *Bed) loopbackCertificate() (certificateFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	b.Must(err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "testbed S3"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	b.Must(err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	b.Must(err)
	dir := b.Folder("s3-tls")
	certificateFile, keyFile = filepath.Join(dir, "certificate.pem"), filepath.Join(dir, "key.pem")
	b.WriteFile(certificateFile, bytes.NewReader(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	b.WriteFile(keyFile, bytes.NewReader(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	return certificateFile, keyFile
}

// S3URL returns the durable tier's URL for the bed's bucket at addr.
func S3URL(addr string) string { return "s3://" + S3Bucket + "/store?endpoint=http://" + addr }
