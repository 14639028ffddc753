package durable

import (
	"context"
	"io"
	"slices"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// budgetStep is small, so that at the least budget each of many transfers moves
// often enough not to be taken for stalled.
const budgetStep = 32 << 10

// budget counts and limits the bytes in one direction.
type budget struct {
	limiter *rate.Limiter
	count   *atomic.Int64
}

func newBudget() budget { return budget{rate.NewLimiter(rate.Inf, budgetStep), new(atomic.Int64)} }

func (b budget) total() core.Bytes { return core.Bytes(b.count.Load()) }

func (b budget) set(r core.Rate) {
	if r == 0 {
		b.limiter.SetLimit(rate.Inf)
		return
	}
	b.limiter.SetLimit(rate.Limit(r))
	b.limiter.SetBurst(max(budgetStep, int(r/20))) // so that late timers cost no speed
}

func (b budget) meter(ctx context.Context, w io.Writer) io.Writer { return metered{ctx, b, w} }

type metered struct {
	ctx    context.Context
	budget budget
	w      io.Writer
}

func (m metered) Write(p []byte) (written int, err error) {
	step := budgetStep
	if m.budget.limiter.Limit() == rate.Inf {
		step = max(1, len(p))
	}
	for part := range slices.Chunk(p, step) {
		if err := m.budget.limiter.WaitN(m.ctx, min(len(part), budgetStep)); err != nil {
			return written, err
		}
		n, err := m.w.Write(part)
		m.budget.count.Add(int64(n))
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
