package durable

import (
	"context"
	"io"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// budget counts and limits the bytes in one direction.
type budget struct {
	limiter pace.Limiter
	count   atomic.Int64
}

func (b *budget) total() core.Bytes { return core.Bytes(b.count.Load()) }

func (b *budget) meter(ctx context.Context, w io.Writer) io.Writer {
	return metered{ctx, &b.limiter, &b.count, w}
}

type metered struct {
	ctx     context.Context
	limiter *pace.Limiter
	count   *atomic.Int64
	w       io.Writer
}

func (m metered) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		step, n := m.limiter.Step(core.Bytes(len(p)-written)), 0
		if err = m.limiter.Wait(m.ctx, step); err == nil {
			n, err = m.w.Write(p[written:][:step])
		}
		m.count.Add(int64(n))
		written += n
	}
	return written, err
}
