package metadata

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	wideChunk   = 256 * core.KiB
	rewriteWait = 30 * time.Minute
)

// flushRig is a rig with chunks of a real size, whose flushes are counted and can be interfered with.
type flushRig struct {
	*rig
	meter *meteredTier
}

type meteredTier struct {
	Tier
	mu       sync.Mutex
	sent     core.Bytes
	underWay int
	// before is called at the start of each flush, and fails it by returning an error.
	before func(context.Context, core.Version) error
}

func (m *meteredTier) Flush(ctx context.Context, name core.VersionID, items []core.Flush) ([]core.Flushed, error) {
	m.mu.Lock()
	before := m.before
	m.underWay++
	m.mu.Unlock()
	err := before(ctx, items[0].Version)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.underWay--; err != nil {
		return nil, err
	}
	m.sent += items[0].Version.Size
	return m.Tier.Flush(ctx, name, items)
}

func (m *meteredTier) Written() core.Bytes {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.sent
}

func (r flushRig) beforeFlush(do func(context.Context, core.Version) error) {
	r.meter.mu.Lock()
	defer r.meter.mu.Unlock()
	r.meter.before = do
}

func (m *meteredTier) running() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.underWay
}

// boundBacklog changes the setting under the lock with which the flusher reads it.
func (r flushRig) boundBacklog(bound core.Bytes) {
	r.flusher.mu.Lock()
	defer r.flusher.mu.Unlock()
	r.opts.MaxBacklog = bound
}

func withFlushRig(t *testing.T, test func(flushRig)) {
	withRig(t, func(plain *rig) {
		synctest.Wait()
		r := flushRig{plain, &meteredTier{Tier: plain.opts.Tier, before: func(context.Context, core.Version) error { return nil }}}
		r.opts.Tier, r.opts.Copier, r.opts.ChunkSize, r.opts.RewriteWait = r.meter, wideCopier{plain.storage}, wideChunk, rewriteWait
		r.boundBacklog(core.GiB)
		test(r)
	})
}

// wideCopier gathers what adjoins into chunks of wideChunk, as the real one does.
type wideCopier struct{ *storage }

func (c wideCopier) Recut(ctx context.Context, handle core.Handle, pieces []core.Piece, _ core.Bytes) error {
	for len(pieces) > 0 {
		n := 1
		for n < len(pieces) && pieces[n].Offset == pieces[n-1].Offset+pieces[n-1].Length {
			n++
		}
		data, err := c.fetch(ctx, handle, pieces[:n]...)
		if err == nil {
			err = c.sendWide(ctx, handle, pieces[0].Offset, data)
		}
		if err != nil {
			return err
		}
		pieces = pieces[n:]
	}
	return nil
}

func (s *storage) sendWide(ctx context.Context, handle core.Handle, offset core.Bytes, data string) error {
	for lease := (core.Lease{Handle: handle}); data != ""; {
		n := min(core.Bytes(len(data)), wideChunk-offset%wideChunk)
		id, targets, err := s.rig.Place(ctx, lease, core.Chunk{Offset: offset, Length: n, Sum: 1})
		if err != nil {
			return err
		}
		var on []core.NodeID
		for _, h := range targets {
			s.locked(func() { s.replicas[replica{h.Node, id}] = data[:n] })
			on = append(on, h.Node)
		}
		if _, err := s.rig.Stored(ctx, lease, id, on, nil); err != nil {
			return err
		}
		offset, data = offset+n, data[n:]
	}
	return nil
}

func (r flushRig) put(p core.Path, intent store.Intent, data string) error {
	u, err := r.OpenWrite(r.ctx, alice(), p, intent)
	if err != nil {
		return err
	}
	if err := r.sendWide(r.ctx, u.Handle(), u.Start(), data); err != nil {
		u.Abandon(err)
		return err
	}
	return u.Commit(r.ctx)
}

func (r flushRig) header(p core.Path) namespace.Stored {
	r.t.Helper()
	e, err := r.Stat(r.ctx, alice(), p)
	r.must(err)
	v, err := r.namespace.Version(r.ctx, e.Version)
	r.must(err)
	return v
}

func (r flushRig) want(ok bool, format string, args ...any) {
	r.t.Helper()
	if !ok {
		r.t.Fatalf(format, args...)
	}
}

func patchAt(offset core.Bytes) store.Intent {
	return store.Intent{Kind: store.Patch, Offset: offset}
}

func filler(n core.Bytes) string { return strings.Repeat("x", int(n)) }

func TestAFileThatNeverStopsGrowingIsFlushed(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.beforeFlush(func(ctx context.Context, _ core.Version) error {
			pace.Sleep(ctx, time.Second) // so that every flush is overtaken
			return ctx.Err()
		})
		content := filler(core.MiB)
		r.must(r.put("/f", replacing(), content))
		for i := range 500 {
			line := fmt.Sprintf("%999d\n", i)
			r.must(r.put("/f", appending(), line))
			content += line
			r.pass(100 * time.Millisecond)
			r.want(i < 25 || len(r.durable()) > 0, "after %d appends the tier has nothing", i)
		}
		held := r.durable()
		r.want(len(held) == 1 && len(held[0]) > int(core.MiB)+250_000 && strings.HasPrefix(content, held[0]), "the tier has %d objects, the first of %d bytes", len(held), len(held[0]))
		chunks := len(r.header("/f").Chunks)
		r.want(chunks < 10+fragmentsInPart, "the file has %d chunks", chunks)
		r.pass(leastQuiet + quiet)
		r.wantFile(content)
		r.wantDurable(content)
		r.want(r.meter.Written() < 3*core.Bytes(len(content)), "%d bytes were flushed", r.meter.Written())
	})
}

func TestSlowChangesDoNotEachRewriteTheFile(t *testing.T) {
	const size = 2 * core.MiB
	for name, intent := range map[string]func(int) store.Intent{
		"appends": func(int) store.Intent { return appending() },
		"patches": func(i int) store.Intent { return patchAt(core.Bytes(i) * 100_000) },
		"both":    func(i int) store.Intent { return []store.Intent{appending(), patchAt(0)}[i%2] },
	} {
		for gap, most := range map[time.Duration]core.Bytes{2 * time.Second: 1, 20 * time.Second: 4} {
			t.Run(fmt.Sprint(name, " ", gap), func(t *testing.T) {
				withFlushRig(t, func(r flushRig) {
					r.must(r.put("/f", replacing(), filler(size)))
					r.pass(5 * time.Second)
					for i := range 10 {
						r.must(r.put("/f", intent(i), "news"))
						r.pass(gap)
					}
					r.pass(max(leastQuiet, 2*gap))
					r.want(r.header("/f").Durable != nil, "the file has gone quiet, and is not durable")
					if name == "both" { // the state before a patch goes to the trash
						most = 2*most - most/2
					}
					rewrites := r.meter.Written()/size - 1
					r.want(rewrites <= most, "it was written again %d times", rewrites)
				})
			})
		}
	}
}

func TestAChangeWaitsNoLongerThanRewriteWait(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.must(r.put("/f", replacing(), filler(core.MiB)))
		r.opts.RewriteWait = time.Minute
		for i := range 30 {
			r.must(r.put("/f", appending(), "x"))
			r.pass(11 * time.Second)
			behind := int(core.MiB) + i + 1 - len(r.durable()[0])
			r.want(behind <= 6, "the tier lacks %d appends", behind)
		}
	})
}

func TestPessimisticAppendsAreNeverHeldBack(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.must(r.Admin().ChangePolicy(r.ctx, core.Root, func(p *core.Policy) { p.Write = core.Pessimistic }))
		r.must(r.put("/f", replacing(), filler(core.MiB)))
		for _, intent := range []store.Intent{appending(), patchAt(1), patchAt(2), appending()} {
			r.must(r.put("/f", intent, "y"))
			r.want(r.header("/f").Durable != nil, "a change was acknowledged before it was durable")
		}
	})
}

// commitHollow makes a file as a release with no limit on holes did.
func (r flushRig) commitHollow(p core.Path, size core.Bytes) {
	r.must(r.commitVersion(r.ctx, namespace.Write{Who: alice(), Path: p, Version: namespace.Stored{
		Version: core.Version{ID: r.newVersionID(), Size: size}, Keeping: namespace.Keeping{Replicas: 2},
	}}))
}

func TestHolesAreBounded(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.beforeFlush(func(ctx context.Context, _ core.Version) error {
			<-ctx.Done()
			return ctx.Err()
		})
		for _, offset := range []core.Bytes{50 * core.TiB, freeHoles + holesPerByte + 1} {
			err := r.put("/f", patchAt(offset), "x")
			r.want(fault.Is(err, fault.Limit) && strings.Contains(fault.Message(err), "holes"), "a byte at %d: %v", offset, err)
		}
		r.wantFile("")
		r.must(r.put("/f", patchAt(freeHoles), "x"))
		r.want(fault.Is(r.put("/f", patchAt(2*freeHoles), "x"), fault.Limit), "holes were added step by step")

		r.pass(time.Minute / 2)
		r.want(r.meter.running() == 1, "the file is not being flushed")
		r.must(r.Delete(r.ctx, alice(), "/f"))
		r.pass(2 * time.Second)
		r.want(r.meter.running() == 0 && r.Status().Backlog == 0, "the zeros of a deleted file are still flushed")
	})
}

func TestAHollowFileFromAnEarlierReleaseStopsNothing(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.commitHollow("/hollow", 50*core.TiB)
		r.must(r.put("/f", replacing(), "other"))
		r.pass(5 * time.Second)
		r.wantDurable("other")
		failures, _ := r.flusher.failures()
		r.want(len(failures) == 1 && failures[0].Cause == core.CauseFile && !r.Status().Braking, "the failures are %+v", failures)
		_, _, err := r.Checksum(r.ctx, alice(), "/hollow", checksum.MD5, ranges.Range{End: core.MaxFileSize})
		r.want(fault.Is(err, fault.Limit), "its MD5: %v", err)

		r.must(r.Delete(r.ctx, alice(), "/hollow"))
		r.pass(2 * time.Second)
		_, failing := r.flusher.failures()
		r.want(failing == 0 && r.Status().Backlog == 0, "after its deletion the status is %+v", r.Status())
	})
}

func TestHugeFilesHoldUpNobodyAndStopWhenUnwanted(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.beforeFlush(func(ctx context.Context, v core.Version) error {
			if v.Size >= smallFile || v.Size == 1 {
				<-ctx.Done()
			}
			return ctx.Err()
		})
		r.commitHollow("/huge", 10*core.GiB)
		r.want(!r.Status().Braking, "one file slows every writer")
		r.boundBacklog(0)
		for i := range flushesAtOnce {
			r.commitHollow(core.Path(fmt.Sprint("/huge", i)), 10*core.GiB)
		}
		r.pass(time.Minute)
		r.must(r.put("/f", replacing(), "small"))
		r.pass(2 * time.Second)
		r.wantDurable("small")

		r.must(r.put("/g", replacing(), "1"))
		r.pass(2 * time.Second)
		r.must(r.Delete(r.ctx, alice(), "/g"))
		r.pass(2 * time.Second)
		r.want(r.meter.running() == flushesAtOnce+1, "what is in the trash is not flushed")
		r.pass(quiet)
		r.want(r.meter.running() == flushesAtOnce, "a flush goes on although its version is gone")
	})
}

func TestAFileThatAlwaysFailsStaysVisible(t *testing.T) {
	for cause, failure := range map[core.FlushCause]error{
		core.CauseTier:        errors.New("refused"),
		core.CauseBenefactors: &core.FlushError{Cause: core.CauseBenefactors, Err: errors.New("unreadable")},
		core.CauseServer:      &core.FlushError{Cause: core.CauseServer, Err: errors.New("full")},
	} {
		withFlushRig(t, func(r flushRig) {
			r.boundBacklog(core.KiB)
			r.beforeFlush(func(_ context.Context, v core.Version) error {
				if v.Size >= wideChunk {
					return failure
				}
				return nil
			})
			began := time.Now()
			r.must(r.put("/bad", replacing(), filler(wideChunk)))
			r.boundBacklog(0)
			for i := range 20 {
				r.must(r.put(core.Path(fmt.Sprint("/good", i)), replacing(), "good"))
				r.pass(15 * time.Second)
				r.want(len(r.durable()) == i+1, "%s: a good file is held up", cause)
				failures, total := r.flusher.failures()
				r.want(total == 1 && failures[0].Version == r.header("/bad").ID && failures[0].Cause == cause && failures[0].Since.Sub(began) < 2*time.Second, "%s: the failures are %+v", cause, failures)
				r.boundBacklog(core.Bytes(min(i, 1)) * core.KiB)
			}
			r.want(r.Status().FlushError == "" && !r.Status().Braking, "%s: the status is %+v", cause, r.Status())

			r.beforeFlush(func(context.Context, core.Version) error { return nil })
			r.pass(maxLonePause)
			_, total := r.flusher.failures()
			r.want(total == 0 && r.header("/bad").Durable != nil, "%s: it did not get well", cause)
		})
	}
}

func TestParallelUploadsShareOneQuota(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.must(r.namespace.SetQuota(r.ctx, alice().Name, 10))
		first, err := r.begin("/f", replacing(), "123456")
		r.must(err)
		r.want(fault.Is(r.put("/g", replacing(), "123456"), fault.Quota), "two uploads took more than the quota between them")
		r.must(r.put("/g", replacing(), "1234"))
		r.must(first.Commit(r.ctx))
	})
}

func TestAnnouncedSizesAreHeldToTheLimits(t *testing.T) {
	withFlushRig(t, func(r flushRig) {
		r.must(r.put("/f", replacing(), "old"))
		for intent, kind := range map[*store.Intent]fault.Kind{
			{Announced: -1}:                                             fault.Invalid,
			{Announced: core.MaxFileSize + 1}:                           fault.Limit,
			{Kind: store.Append, Announced: core.MaxFileSize - 2}:       fault.Limit,
			{Kind: store.Patch, Offset: core.MaxFileSize, Announced: 1}: fault.Limit,
		} {
			_, err := r.OpenWrite(r.ctx, alice(), "/f", *intent)
			r.want(fault.Is(err, kind), "%+v: %v", intent, err)
		}
	})
}
