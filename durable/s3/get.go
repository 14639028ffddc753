package s3

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
)

func (s *store) Get(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error) {
	if err := backend.CheckGet(name, offset, length); err != nil {
		return nil, err
	}
	return againIfListed(func() (io.ReadCloser, error) { return s.get(ctx, name, offset, length) })
}

func (s *store) get(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error) {
	var options minio.GetObjectOptions
	switch {
	case length == 0:
		return s.getNothing(ctx, name, offset, length)
	case length > 0:
		options.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+length-1))
	case offset > 0:
		options.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	}
	body, info, header, err := s.client.GetObject(ctx, s.bucket, s.prefix+name, options)
	if reply(err).StatusCode == http.StatusRequestedRangeNotSatisfiable {
		return s.getNothing(ctx, name, offset, length)
	}
	if reply(err).Code == "InvalidObjectState" && backend.IsData(name) {
		return nil, errArchived()
	}
	if err != nil {
		return nil, s.failure(ctx, name, err)
	}
	size, err := wholeSize(header, info, offset)
	if err != nil {
		_ = body.Close()
		return nil, s.explain(ctx, err)
	}
	if length, err = (backend.Object{Name: name, Size: size}).Span(offset, length); err != nil {
		_ = body.Close()
		return nil, err
	}
	return &download{ReadCloser: body, ctx: ctx, store: s, left: length}, nil
}

// getNothing serves an empty range, which HTTP cannot ask for.
func (s *store) getNothing(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error) {
	object, err := s.Stat(ctx, name)
	if err != nil {
		return nil, err
	}
	if length, err = object.Span(offset, length); err != nil {
		return nil, err
	}
	if length > 0 {
		return nil, s.explain(ctx, errors.New("it refused a range that the object holds"))
	}
	return http.NoBody, nil
}

// wholeSize returns the object's size, having checked that the body starts at
// offset: a server is free to ignore Range.
func wholeSize(header http.Header, info minio.ObjectInfo, offset core.Bytes) (core.Bytes, error) {
	first, last, size := core.Bytes(0), core.Bytes(0), core.Bytes(info.Size)
	if given := header.Get("Content-Range"); given != "" {
		if _, err := fmt.Sscanf(given, "bytes %d-%d/%d", &first, &last, &size); err != nil {
			return 0, fmt.Errorf("it sent the range %.60q: %w", given, err)
		}
	}
	if first != offset {
		return 0, fmt.Errorf("it sent bytes from offset %d, not %d", first, offset)
	}
	if size < 0 {
		return 0, errors.New("it did not give the object's length")
	}
	return size, nil
}

// download gives exactly the bytes asked for, or an error.
type download struct {
	io.ReadCloser
	ctx   context.Context
	store *store
	left  core.Bytes
}

func (d *download) Read(p []byte) (int, error) {
	if d.left == 0 {
		return 0, io.EOF
	}
	n, err := d.ReadCloser.Read(p[:min(core.Bytes(len(p)), d.left)])
	d.left -= core.Bytes(n)
	if err == nil || d.left == 0 {
		return n, nil
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, d.store.explain(d.ctx, fmt.Errorf("the body ended %d bytes short: %w", d.left, err))
}
