package pi

import (
	"context"
	"fmt"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

func (s *session) retrieve(ctx context.Context, p core.Path) reply {
	return s.download(ctx, p, ranges.Range{End: core.MaxFileSize})
}

// download sends as much of part as the file has. Restart ranges and block
// offsets count from the part's start.
func (s *session) download(ctx context.Context, p core.Path, part ranges.Range) reply {
	t := s.newTransfer(core.Download, p)
	return s.finish(ctx, t, s.send(ctx, t, part))
}

func (s *session) send(ctx context.Context, t *gateway.Transfer, part ranges.Range) error {
	next, err := s.checkedNext()
	if err == nil {
		err = t.OpenRead(ctx)
	}
	if err != nil {
		return err
	}
	size := t.Reading.Size()
	length := max(0, min(part.End, size)-part.Start)
	if next.skipped.End() > length {
		return fault.New(fault.BadResume, "the restart point is beyond the end, at %d bytes", length)
	}
	if len(next.skipped) > 0 {
		if err := t.CheckResume(); err != nil {
			return err
		}
	}
	d := transfer.Download{Reading: t.Reading, Base: part.Start, Meter: &t.Meter}
	for _, r := range next.skipped.Missing(ranges.Range{End: length}) {
		d.Wanted = append(d.Wanted, ranges.Range{Start: part.Start + r.Start, End: part.Start + r.End})
	}
	t.Begin(d.Wanted.Total())
	if err := t.Reading.Prepare(ctx, d.Wanted); err != nil {
		return err
	}
	terms, err := s.readyChannel(ctx, transfer.Purpose{Download: &d, Sealed: t.Reading.Key() != nil})
	if err != nil {
		return err
	}
	// Clients read a size here, and curl stops when it has that many bytes.
	detail := ""
	if !s.terms.ASCII && d.Wanted.Total() == size {
		detail = fmt.Sprintf(" (%d bytes)", size)
	}
	t.Result, err = s.channel.Send(ctx, terms, d, s.begin(detail))
	t.NoteSent(length == size, err)
	return err
}
