package library

import (
	"context"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/server/internal/tracker"
)

// Meet takes only the port from a site, so that none can send its peers to another host.
func (s *Server) Meet(ctx context.Context, r *wire.MeetRequest) (*wire.Meeting, error) {
	return inSession(ctx, s, func(se *session) (*wire.Meeting, error) {
		o := se.use(core.Handle(r.GetHandle()))
		if o == nil || o.reading == nil {
			return nil, errNotOpen()
		}
		version := o.reading.Entry().Version
		mayRead := func(ctx context.Context) error {
			principal, err := se.login.Check(ctx)
			if err != nil {
				return err
			}
			entry, err := s.opts.Metadata.Readable(ctx, principal.User, o.path)
			if err == nil && entry.Version != version {
				err = fault.New(fault.NotFound, "the file has a newer version")
			}
			return err
		}
		if err := mayRead(ctx); err != nil {
			s.tracker.Leave(version, o.reading.Handle())
			return nil, err
		}
		meeting, err := s.tracker.Meet(version, o.reading.Handle(), tracker.Hello{
			Job: string(r.GetJob()), Sites: int(r.GetSites()), Addr: netip.AddrPortFrom(se.client, uint16(r.GetPort())), PublicKey: r.GetPin(), Done: r.GetDone(), MayRead: mayRead,
		})
		return &wire.Meeting{Rank: int32(meeting.Rank), Over: meeting.Over, Peers: wire.Map(meeting.Peers, func(p tracker.Peer) *wire.Peer {
			return &wire.Peer{Addr: p.Addr.String(), Pin: p.PublicKey, Rank: int32(p.Rank), Ticket: p.Ticket}
		})}, err
	})
}

func (s *Server) Vouch(ctx context.Context, r *wire.VouchRequest) (*wire.Done, error) {
	return onReading(ctx, s, r.GetHandle(), func(file metadata.File) (*wire.Done, error) {
		return &wire.Done{}, s.tracker.Vouch(ctx, file.Entry().Version, file.Handle(), r.GetTicket())
	})
}

func (s *Server) Digest(ctx context.Context, r *wire.DigestRequest) (*wire.DigestReply, error) {
	return onReading(ctx, s, r.GetHandle(), func(file metadata.File) (*wire.DigestReply, error) {
		block, index := core.StageBlock(file.Size()), core.Bytes(r.GetBlock())
		if index < 0 || index >= (file.Size()+block-1)/block {
			return nil, fault.New(fault.Invalid, "the file has no such block")
		}
		digest, err := s.tracker.Digest(ctx, file.Entry().Version, r.GetBlock(), func(ctx context.Context) ([]byte, error) {
			return file.Hash(ctx, checksum.SHA256, ranges.Range{Start: index * block, End: min(file.Size(), (index+1)*block)})
		})
		return &wire.DigestReply{Sha256: digest}, err
	})
}
