package chunkio

import (
	"context"
	"io"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// storeChunk writes one chunk to as many benefactors as the broker asks for. Of c,
// only the offset and any seal are used.
func (s Session) storeChunk(ctx context.Context, c core.Chunk, plain func() io.Reader) error {
	var table checksum.Builder
	var adler checksum.AdlerHash
	content := s.sealing(&c, plain)
	var length int64
	var err error
	if s.key == nil {
		length, err = io.Copy(io.MultiWriter(&table, &adler), plain())
	} else {
		sealed := s.key.Encrypt(io.TeeReader(plain(), &adler), c)
		length, err = io.Copy(&table, sealed)
		c.Seal = sealed.Seal()
	}
	if err != nil {
		return err
	}
	c.Length, c.Sum, c.Adler = core.Bytes(length), table.Table().Sum(), adler.Adler()

	id, targets, err := s.broker.Place(ctx, s.lease, c)
	c.ID = id
	for err == nil && len(targets) > 0 {
		stored, failures := s.putAll(ctx, targets, c, content)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		targets, err = s.broker.Stored(ctx, s.lease, c.ID, stored, failures)
	}
	return err
}

func (s Session) putAll(ctx context.Context, targets []core.Holder, c core.Chunk, content func() io.Reader) (stored []core.NodeID, failures []core.Failure) {
	// net/http may read a body after a request has failed, and by then the pages may
	// hold someone else's bytes. gate makes such reads fail once this call returns.
	var gate sync.RWMutex
	shut := false
	defer func() {
		gate.Lock()
		defer gate.Unlock()
		shut = true
	}()
	open := func() io.Reader {
		body := content()
		return readerFunc(func(p []byte) (int, error) {
			gate.RLock()
			defer gate.RUnlock()
			if shut {
				return 0, io.ErrClosedPipe
			}
			return body.Read(p)
		})
	}

	errs := make([]error, len(targets))
	var puts sync.WaitGroup
	for i, target := range targets {
		puts.Go(func() { errs[i] = s.put(ctx, target, c, open) })
	}
	puts.Wait()
	for i, target := range targets {
		if errs[i] == nil {
			stored = append(stored, target.Node)
		} else {
			failures = append(failures, core.Failure{Node: target.Node, Err: errs[i]})
		}
	}
	return stored, failures
}

// Recut stores pieces of existing chunks as chunks of their own. The session's
// handle must allow both reading the old and writing the new.
func (s Session) Recut(ctx context.Context, pieces []core.Piece, chunkSize core.Bytes) error {
	w := s.NewWriter(ctx, chunkSize)
	var err error
	for _, p := range pieces {
		err = s.EachPage(ctx, p, func(offset core.Bytes, data []byte) error { return w.WriteAt(data, offset) })
		if err != nil {
			w.fail(err)
			break
		}
	}
	return w.Close()
}

// Fetch copies a chunk from other benefactors into the local store.
func (s Session) Fetch(ctx context.Context, c core.Chunk, sources []core.Holder) error {
	return s.Pipe(ctx, core.Holder{Node: s.client.Self}, c, func(ctx context.Context, w io.Writer) error {
		return s.KeepSealed().Copy(ctx, w, []core.Piece{{Chunk: c, Offset: c.Offset, Length: c.Length, Holders: sources}})
	})
}

// Pipe gives one benefactor the chunk that write writes. If write fails by
// itself, its error is returned rather than the benefactor's.
func (s Session) Pipe(ctx context.Context, to core.Holder, c core.Chunk, write func(context.Context, io.Writer) error) error {
	var (
		mu        sync.Mutex
		bodies    []io.Closer
		sourceErr error
	)
	err := s.put(ctx, to, c, func() io.Reader {
		body := Stream(ctx, func(ctx context.Context, w io.Writer) error {
			err := write(ctx, w)
			if err != nil && ctx.Err() == nil {
				mu.Lock()
				defer mu.Unlock()
				sourceErr = err
			}
			return err
		})
		bodies = append(bodies, body)
		return body
	})
	for _, body := range bodies {
		_ = body.Close()
	}
	if err != nil && sourceErr != nil {
		return sourceErr
	}
	return err
}
