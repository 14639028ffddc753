package testbed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
)

// T is what a Bed needs of the test that uses it. *testing.T is one; Run makes one for a
// program that is not a test.
type T interface {
	Name() string
	Context() context.Context
	Helper()
	Cleanup(func())
	Failed() bool
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

// ErrSkipped marks a job that this machine cannot run.
var ErrSkipped = errors.New("left out")

// Run calls job as package testing would, cleans up after it, and returns why
// it ended early, if it did.
func Run(ctx context.Context, name string, log io.Writer, job func(T)) error {
	ctx, cancel := context.WithCancel(ctx)
	r := &runner{name: name, ctx: ctx, log: log}
	call := func(f func()) {
		var wg sync.WaitGroup
		wg.Go(f) // in a goroutine that Fatalf may end
		wg.Wait()
	}
	call(func() { job(r) })
	cancel()
	for len(r.cleanups) > 0 {
		last := r.cleanups[len(r.cleanups)-1]
		r.cleanups = r.cleanups[:len(r.cleanups)-1]
		call(last)
	}
	return r.err
}

type runner struct {
	name     string
	ctx      context.Context
	log      io.Writer
	cleanups []func()
	err      error
}

func (r *runner) Name() string                      { return r.name }
func (r *runner) Context() context.Context          { return r.ctx }
func (r *runner) Helper()                           {}
func (r *runner) Cleanup(f func())                  { r.cleanups = append(r.cleanups, f) }
func (r *runner) Failed() bool                      { return r.err != nil && !errors.Is(r.err, ErrSkipped) }
func (r *runner) Logf(format string, args ...any)   { _, _ = fmt.Fprintf(r.log, format+"\n", args...) }
func (r *runner) Fatalf(format string, args ...any) { r.end(fmt.Errorf(format, args...)) }

func (r *runner) Skipf(format string, args ...any) {
	r.end(fmt.Errorf("%w: %s", ErrSkipped, fmt.Sprintf(format, args...)))
}

func (r *runner) end(err error) {
	r.err = errors.Join(r.err, err)
	runtime.Goexit()
}
