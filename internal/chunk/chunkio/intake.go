package chunkio

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// intakeMemory is for the chunks that one intake has read and not yet stored. It holds at least two.
const intakeMemory = 16 * core.MiB

// Intake reads from streams chunks whose offsets and lengths are already fixed,
// as an import's are, and stores them.
type Intake struct {
	session Session
	ctx     context.Context
	fail    context.CancelCauseFunc
	buffers chan []byte
	stores  sync.WaitGroup
}

// NewIntake returns an intake, which must be closed.
func (s Session) NewIntake(ctx context.Context) *Intake {
	in := &Intake{session: s}
	in.ctx, in.fail = context.WithCancelCause(ctx)
	return in
}

// Context ends when a chunk cannot be stored.
func (in *Intake) Context() context.Context { return in.ctx }

// Take reads chunks from r, which begins with the first, and passes over what lies between them.
func (in *Intake) Take(r io.Reader, chunks []core.Chunk) error {
	if in.buffers == nil {
		in.buffers = make(chan []byte, max(2, intakeMemory/max(chunks[0].Length, core.MiB)))
		for range cap(in.buffers) {
			in.buffers <- nil
		}
	}
	paced := readerFunc(func(p []byte) (int, error) {
		n, err := r.Read(p)
		if err == nil {
			err = in.session.paceClient(in.ctx, n)
		}
		return n, err
	})
	at := chunks[0].Offset
	for _, c := range chunks {
		buffer := <-in.buffers
		if core.Bytes(cap(buffer)) < c.Length {
			buffer = make([]byte, c.Length)
		}
		_, err := io.CopyN(io.Discard, paced, int64(c.Offset-at))
		at = c.End()
		if err == nil {
			_, err = io.ReadFull(paced, buffer[:c.Length])
		}
		if err != nil {
			return err
		}
		in.stores.Go(func() {
			if err := in.session.storeChunk(in.ctx, c, func() io.Reader { return bytes.NewReader(buffer[:c.Length]) }); err != nil {
				in.fail(err)
			}
			in.buffers <- buffer
		})
	}
	return nil
}

// Close waits for what was read whole to be stored. It returns why that failed, or else cause.
func (in *Intake) Close(cause error) error {
	in.stores.Wait()
	defer in.fail(nil)
	return cmp.Or(context.Cause(in.ctx), cause)
}
