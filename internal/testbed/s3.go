package testbed

import (
	"os"
	"path/filepath"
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
	// Dir holds the bucket's objects as plain files.
	Dir string
}

// S3 starts a real S3 server on loopback.
func (b *Bed) S3() *S3 {
	b.Helper()
	root := b.Folder("s3")
	s := &S3{Addr: b.Addr(), Dir: filepath.Join(root, S3Bucket)}
	b.Must(os.Mkdir(s.Dir, 0o755))
	// With --sidecar it needs no extended attributes, which many a /tmp lacks.
	s.Process = b.Start(Command{Args: []string{
		"versitygw", "--quiet", "--access", S3Key, "--secret", S3Secret, "--port", s.Addr,
		"posix", "--sidecar", b.Folder("s3-attributes"), root,
	}})
	s.awaitListener(s.Addr)
	return s
}

// S3URL returns the durable tier's URL for the bed's bucket at addr.
func S3URL(addr string) string { return "s3://" + S3Bucket + "/store?endpoint=http://" + addr }
