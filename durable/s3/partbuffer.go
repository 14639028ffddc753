package s3

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"hash/crc32"
	"io"
	"os"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// inMemory is the size up to which an object needs no scratch file.
const inMemory = 256 * core.KiB

// sums are a body's checksums, in base64 as S3's headers have them.
type sums struct{ md5, crc32c string }

// body is an object or a part that has been read from its source. Its checksums
// can thus go ahead of it, and it can be sent again without the source.
type body struct {
	sums
	size core.Bytes
	data io.ReaderAt
}

// reader hides Seek, with which minio-go would retry on its own terms.
func (b body) reader() io.Reader {
	return struct{ io.Reader }{io.NewSectionReader(b.data, 0, int64(b.size))}
}

// partBuffer holds one body at a time, in memory or in a scratch file.
type partBuffer struct {
	dir  string
	file *os.File
}

// fill takes the next size bytes of content, and adds them to whole.
func (s *partBuffer) fill(content *backend.Content, size core.Bytes, whole io.Writer) (body, error) {
	var small bytes.Buffer
	var to io.Writer = &small
	if size > inMemory {
		if err := s.create(); err != nil {
			return body{}, s.explain(err)
		}
		to = io.NewOffsetWriter(s.file, 0)
	}
	byMD5, byCRC := md5.New(), crc32.New(crc32.MakeTable(crc32.Castagnoli))
	_, err := io.CopyN(io.MultiWriter(to, byMD5, byCRC, whole), content, int64(size))
	if failure := content.Err(); failure != nil {
		return body{}, failure
	} else if err != nil {
		return body{}, s.explain(err)
	}
	b := body{size: size, data: bytes.NewReader(small.Bytes())}
	b.md5, b.crc32c = base64.StdEncoding.EncodeToString(byMD5.Sum(nil)), base64.StdEncoding.EncodeToString(byCRC.Sum(nil))
	if size > inMemory {
		b.data = s.file
	}
	return b, nil
}

func (s *partBuffer) create() (err error) {
	if s.file != nil {
		return nil
	}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	if s.file, err = os.CreateTemp(s.dir, "s3-part-"); err != nil {
		return err
	}
	_ = os.Remove(s.file.Name()) // so that a crash leaves nothing; on Windows close does it
	return nil
}

func (s *partBuffer) explain(err error) error {
	err = fault.Wrap(fault.Unavailable, err, "the server's own disk cannot hold a part on its way to S3: make room in %s", s.dir)
	return &core.FlushError{Cause: core.CauseServer, Err: err}
}

func (s *partBuffer) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
