package backend

import (
	"context"
	"io"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Content is one reading of a Source, held to the size that was promised.
type Content struct {
	ctx  context.Context
	r    io.ReadCloser
	size core.Bytes
	left core.Bytes
	err  error
}

// Open starts one reading of the source.
func (s Source) Open(ctx context.Context, size core.Bytes) (*Content, error) {
	r, err := s(ctx)
	if err != nil {
		return nil, err
	}
	c := &Content{ctx: ctx, r: r, size: size, left: size}
	if size == 0 {
		c.err = c.finish()
	}
	if err := c.Err(); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Read holds back the last bytes until the source has ended cleanly, so a
// store never receives the whole of a bad object.
func (c *Content) Read(p []byte) (int, error) {
	if c.err == nil {
		c.err = c.ctx.Err()
	}
	if c.err != nil {
		return 0, c.err
	}
	n, err := c.r.Read(p[:min(core.Bytes(len(p)), c.left)])
	c.left -= core.Bytes(n)
	switch {
	case err == nil && c.left == 0:
		c.err = c.finish()
	case isEnd(err) && c.left > 0:
		c.err = fault.New(fault.Corrupt, "the content ended after %d of %d bytes", c.size-c.left, c.size)
	default:
		c.err = err
	}
	if err := c.Err(); err != nil {
		return 0, err
	}
	return n, c.err
}

// finish returns io.EOF if the source has nothing more to give.
func (c *Content) finish() error {
	_, err := io.ReadFull(c.r, make([]byte, 1))
	if err == nil {
		return fault.New(fault.Corrupt, "the content is longer than its %d bytes", c.size)
	}
	return err
}

// Err returns the source's failure, if it has had one.
func (c *Content) Err() error {
	if isEnd(c.err) {
		return nil
	}
	return c.err
}

// Close releases the source. Any failure of it has already been returned by Read.
func (c *Content) Close() { _ = c.r.Close() }

// isEnd reports whether err is io.EOF itself, and not a failure that wraps it.
func isEnd(err error) bool { return err == io.EOF } //nolint:errorlint // see above
