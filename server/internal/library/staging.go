package library

import (
	"context"
	"crypto/sha256"
	"io"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/server/internal/tracker"
)

// Meet takes only the port from a site, so that none can send its peers to another host.
func (s *Server) Meet(ctx context.Context, r *wire.MeetRequest) (*wire.Meeting, error) {
	return onOpen(ctx, s, r.GetHandle(), core.Download, func(se *session, t *gateway.Transfer) (*wire.Meeting, error) {
		version := t.Reading.Entry().Version
		mayRead := func(ctx context.Context) error {
			principal, err := se.login.Check(ctx)
			if err != nil {
				return err
			}
			entry, err := s.opts.Gateway.Readable(ctx, principal.User, t.Path)
			if err == nil && entry.Version != version {
				err = fault.New(fault.NotFound, "the file has a newer version")
			}
			return err
		}
		if err := mayRead(ctx); err != nil {
			s.tracker.Leave(version, t.Handle())
			return nil, err
		}
		meeting, err := s.tracker.Meet(version, t.Handle(), tracker.Hello{
			Job: string(r.GetJob()), Sites: int(r.GetSites()), Addr: netip.AddrPortFrom(se.client, uint16(r.GetPort())), PublicKey: r.GetPin(), Done: r.GetDone(), MayRead: mayRead,
		})
		return &wire.Meeting{Rank: int32(meeting.Rank), Over: meeting.Over, Peers: wire.Map(meeting.Peers, func(p tracker.Peer) *wire.Peer {
			return &wire.Peer{Addr: p.Addr.String(), Pin: p.PublicKey, Rank: int32(p.Rank), Ticket: p.Ticket}
		})}, err
	})
}

func (s *Server) Vouch(ctx context.Context, r *wire.VouchRequest) (*wire.Done, error) {
	return onReading(ctx, s, r.GetHandle(), func(file store.Reading) (*wire.Done, error) {
		return &wire.Done{}, s.tracker.Vouch(ctx, file.Entry().Version, file.Handle(), r.GetTicket())
	})
}

func (s *Server) Digest(ctx context.Context, r *wire.DigestRequest) (*wire.DigestReply, error) {
	return onOpen(ctx, s, r.GetHandle(), core.Download, func(_ *session, t *gateway.Transfer) (*wire.DigestReply, error) {
		file := t.Reading
		block, index := core.StageBlock(file.Size()), core.Bytes(r.GetBlock())
		if index < 0 || index >= (file.Size()+block-1)/block {
			return nil, fault.New(fault.Invalid, "the file has no such block")
		}
		digest, err := s.tracker.Digest(ctx, file.Entry().Version, r.GetBlock(), func(ctx context.Context) ([]byte, error) {
			content, hash := t.NewReader(ctx, ranges.Range{Start: index * block, End: (index + 1) * block}), sha256.New()
			defer content.Close()
			_, err := io.Copy(hash, content)
			return hash.Sum(nil), err
		})
		return &wire.DigestReply{Sha256: digest}, err
	})
}
