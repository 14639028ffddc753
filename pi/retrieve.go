package pi

import (
	"context"
	"fmt"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

func (s *session) retrieve(ctx context.Context, p core.Path) reply {
	return s.download(ctx, p, ranges.Range{End: core.MaxFileSize})
}

// download sends as much of part as the file has. Restart ranges and block
// offsets count from the part's start.
func (s *session) download(ctx context.Context, p core.Path, part ranges.Range) reply {
	began := time.Now()
	result, err := s.send(ctx, p, part)
	return s.conclude(core.Download, p, began, result, err)
}

func (s *session) send(ctx context.Context, p core.Path, part ranges.Range) (_ transfer.Result, err error) {
	next, err := s.checkedNext()
	if err != nil {
		return transfer.Result{}, err
	}
	reading, err := s.opts.Files.OpenRead(ctx, *s.user, p)
	if err != nil {
		return transfer.Result{}, err
	}
	defer reading.Close()
	length := max(0, min(part.End, reading.Size())-part.Start)
	if next.done.End() > length {
		return transfer.Result{}, fault.New(fault.BadResume, "the restart point is beyond the end, at %d bytes", length)
	}
	who := fetcher{s.user.Name, s.client, p}
	version, imported := reading.Import()
	if imported && len(next.done) > 0 {
		if err := s.brokenOff.mayResume(who, version); err != nil {
			return transfer.Result{}, err
		}
	}
	d := transfer.Download{Reading: reading, Base: part.Start, Meter: &transfer.Meter{}}
	for _, r := range next.done.Missing(ranges.Range{End: length}) {
		d.Wanted = append(d.Wanted, ranges.Range{Start: part.Start + r.Start, End: part.Start + r.End})
	}
	end := s.show(core.Download, p, d.Wanted.Total(), d.Meter)
	defer func() { end(err) }()
	if err := reading.Prepare(ctx, d.Wanted); err != nil {
		return transfer.Result{}, err
	}
	terms, err := s.ready(ctx, transfer.Purpose{Download: &d, Sealed: reading.Key() != nil})
	if err != nil {
		return transfer.Result{}, err
	}
	// Clients read a size here, and curl stops when it has that many bytes.
	detail := ""
	if !s.terms.ASCII && d.Wanted.Total() == reading.Size() {
		detail = fmt.Sprintf(" (%d bytes)", reading.Size())
	}
	result, err := s.channel.Send(ctx, terms, d, s.begin(detail))
	if imported && err != nil {
		s.brokenOff.failed(who, version)
	} else if imported && length == reading.Size() {
		s.brokenOff.completed(who)
	}
	return result, err
}
