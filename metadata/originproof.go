package metadata

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// proofLife is the least time for which one successful read of an origin counts as proof for that file's chunks.
const proofLife = 2 * time.Second

// skipHostFor is how long checks pass over a host that was slow to fail, so that they do not wait for it once for each file.
const skipHostFor = time.Minute

// originProof names one kind of read of one version's origin.
type originProof struct {
	version core.VersionID
	whole   bool
}

// Confirm implements fleet.Origins. An origin may report a file's size and tag
// and yet not serve it, as when the file is archived. So bytes are always read.
func (p *puller) Confirm(ctx context.Context, id core.VersionID, c core.Chunk, justFetched bool) error {
	v, err := p.service.namespace.Header(ctx, id)
	if err != nil || v.Origin == nil {
		return cmp.Or(err, errRaced())
	}
	err = p.prove(ctx, v, func(file origin.Info) error {
		switch {
		case justFetched || strings.HasPrefix(file.URL, "s3:"): // S3's tag is its own checksum, and was compared
			return p.once(ctx, originProof{id, false}, func() error { return p.readByte(ctx, file) })
		case file.Ranged:
			return p.compare(ctx, file, []core.Chunk{c})
		default: // without ranges, reading one chunk means reading all before it
			return p.once(ctx, originProof{id, true}, func() error { return p.compare(ctx, file, p.service.fleet.Content(id).Chunks) })
		}
	})
	p.noteFailure(ctx, v, err)
	return err
}

// prove calls read if the file at the origin is unchanged. If it has changed it need only be readable, since the next
// reader gets the new content anyway.
func (p *puller) prove(ctx context.Context, v namespace.Stored, read func(origin.Info) error) error {
	was := origin.Info{Origin: *v.Origin, Size: v.Size}
	now, err := p.stat(ctx, was.URL, time.Now().Add(-proofLife))
	switch {
	case err != nil:
		return err
	case !now.Differs(was):
		return read(was)
	case v.Durable != nil:
		return origin.ErrChanged()
	}
	return p.once(ctx, originProof{v.ID, false}, func() error { return p.readByte(ctx, now) })
}

// once runs one read for all concurrent callers. After a success it skips the
// read for at least proofLife.
func (p *puller) once(ctx context.Context, which originProof, read func() error) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case result := <-p.proving.DoChan(fmt.Sprint(which), func() (any, error) {
		began := time.Now()
		p.mu.Lock()
		fresh := began.Before(p.proved[which])
		p.mu.Unlock()
		if fresh {
			return nil, nil
		}
		if err := read(); err != nil {
			return nil, err
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		remember(p.proved, which, time.Now().Add(max(proofLife, pausePerProbe*time.Since(began))))
		return nil, nil
	}):
		return result.Err
	}
}

func (p *puller) readByte(ctx context.Context, file origin.Info) error {
	if file.Size == 0 {
		return nil
	}
	body, err := p.service.opts.Origins.Open(ctx, file, ranges.Range{End: 1})
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.CopyN(io.Discard, body, 1)
	return err
}

// compare reads consecutive chunks from the origin, and checks those whose checksums are known.
func (p *puller) compare(ctx context.Context, file origin.Info, chunks []core.Chunk) error {
	if len(chunks) == 0 {
		return nil
	}
	body, err := p.service.opts.Origins.Open(ctx, file, ranges.Range{Start: chunks[0].Offset, End: chunks[len(chunks)-1].End()})
	if err != nil {
		return err
	}
	defer body.Close()
	for _, c := range chunks {
		var table checksum.Builder
		var adler checksum.AdlerHash
		if _, err := io.CopyN(io.MultiWriter(&table, &adler), body, int64(c.Length)); err != nil {
			return err
		}
		if !c.Unseen() && (adler.Adler() != c.Adler || (c.Seal == "" && table.Table().Sum() != c.Sum)) {
			return fault.New(fault.Mismatch, "the origin gives other bytes than before, and shows no change")
		}
	}
	return nil
}

// needsOrigin reports that a file is an import with no sound durable copy, so
// that it depends on its origin.
func needsOrigin(v namespace.Stored) bool {
	return v.Origin != nil && v.State == namespace.StateLive && (v.Durable == nil || v.Loss.Durable != core.Sound)
}

// noteFailure records and returns the flaw that an error from an origin shows. An outage is no flaw.
func (p *puller) noteFailure(ctx context.Context, v namespace.Stored, err error) core.Flaw {
	var flaw core.Flaw
	switch kind := fault.KindOf(err); {
	case !needsOrigin(v):
	case kind == fault.NotFound || kind == fault.IsDir:
		flaw = core.Missing
	case kind == fault.Permission:
		flaw = core.Doubted
	case kind == fault.Mismatch || (kind == fault.Conflict && v.Durable != nil): // a durable import does not follow its origin
		flaw = core.Damaged
	}
	if flaw != core.Sound && flaw != v.Loss.Origin {
		p.service.opts.Log.Error().Stringer("version", v.ID).Str("origin", origin.Shown(v.Origin.URL)).Err(err).Msg("an origin no longer gives an imported file")
		p.record(ctx, v.ID, flaw)
	}
	return flaw
}

// noteFailureOf is noteFailure for a caller that has only the version's id.
func (p *puller) noteFailureOf(ctx context.Context, id core.VersionID, failure error) {
	if v, err := p.service.namespace.Header(context.WithoutCancel(ctx), id); err == nil {
		p.noteFailure(ctx, v, failure)
	}
}

func (p *puller) record(ctx context.Context, id core.VersionID, flaw core.Flaw) {
	p.service.losses.record(ctx, unsavedKey{id, aboutOrigin}, func(v *namespace.Stored) { v.Loss.Origin = flaw })
}

// verifyOrigin reads one byte from an import's origin, and records and returns the outcome. An origin that gave wrong
// bytes before is cleared only by reading the whole file, which needs mayRead. An error means that the origin is
// unreachable, and nothing was learned.
func (p *puller) verifyOrigin(ctx context.Context, v namespace.Stored, mayRead bool) (core.Flaw, error) {
	if (!needsOrigin(v) && v.Loss.Origin == core.Sound) || (v.Loss.Origin == core.Damaged && !mayRead) {
		return v.Loss.Origin, nil
	}
	host, began := hostOf(v.Origin.URL), time.Now()
	p.mu.Lock()
	silent := p.slowHosts[host]
	p.mu.Unlock()
	if time.Since(silent.began) < skipHostFor {
		return core.Sound, silent.err
	}
	err := p.prove(ctx, v, func(file origin.Info) error {
		if v.Loss.Origin == core.Damaged {
			return p.compare(ctx, file, p.service.fleet.Content(v.ID).Chunks)
		}
		return p.readByte(ctx, file)
	})
	if err == nil && v.Loss.Origin != core.Sound {
		p.record(ctx, v.ID, core.Sound)
	}
	if flaw := p.noteFailure(ctx, v, err); flaw != core.Sound {
		return flaw, nil
	}
	if err != nil && ctx.Err() == nil && time.Since(began) > recheckWait {
		p.mu.Lock()
		defer p.mu.Unlock()
		remember(p.slowHosts, host, originStat{began: time.Now(), err: err})
	}
	return core.Sound, err
}

func hostOf(text string) string {
	if u, err := url.Parse(text); err == nil {
		return u.Host
	}
	return text
}
