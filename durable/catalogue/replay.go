package catalogue

import (
	"context"
	"io"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

// Replay calls take with the lines of the snapshot and of each later segment.
// An object is checked whole before any of its lines is passed on. damaged is
// told of each object that is damaged or missing, and ends the replay if it
// returns an error. Otherwise the readable lines of a damaged snapshot are
// still used.
func Replay(ctx context.Context, b backend.Backend, workDir string, take func(journal.Line) error, damaged func(error) error) error {
	h, err := findHead(ctx, b)
	if err != nil {
		return err
	}
	// Without a listing, the first segment that is missing is the end.
	highest, err := list(ctx, b)
	if err != nil {
		return err
	}
	if err = replayObject(ctx, b, workDir, snapshotName(h.Snapshot), take); fault.Is(err, fault.Corrupt) {
		if err = damaged(err); err == nil {
			err = salvage(ctx, b, snapshotName(h.Snapshot), take)
		}
	}
	if err != nil {
		return err
	}
	for n := h.Snapshot + 1; ; n++ {
		err := replayObject(ctx, b, workDir, segmentName(n), take)
		switch kind := fault.KindOf(err); {
		case kind == fault.NotFound && n > highest.segment:
			return nil
		case kind == fault.NotFound || kind == fault.Corrupt:
			err = damaged(err)
		}
		if err != nil {
			return err
		}
	}
}

func replayObject(ctx context.Context, b backend.Backend, workDir, name string, take func(journal.Line) error) error {
	s, err := newSpool(workDir, func(w io.Writer) error {
		body, err := b.Get(ctx, name, 0, backend.ToEnd)
		if err != nil {
			return err
		}
		defer body.Close()
		return journal.Read(io.TeeReader(body, w), func(journal.Line) error { return nil })
	})
	if err != nil {
		return fault.Wrap(fault.KindOf(err), err, "%s cannot be read", name)
	}
	defer s.discard()
	if err := journal.Read(s.reader(), take); err != nil {
		return fault.Wrap(fault.Internal, err, "%s cannot be applied", name)
	}
	return nil
}

// salvage passes on the readable lines of a damaged snapshot.
func salvage(ctx context.Context, b backend.Backend, name string, take func(journal.Line) error) error {
	body, err := b.Get(ctx, name, 0, backend.ToEnd)
	if err != nil {
		return err
	}
	defer body.Close()
	return journal.Salvage(body, take)
}
