package stage

import (
	"context"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/client/internal/tap"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// How often a site calls the server: while it fetches, while it serves a
// finished file, and as a standing cache.
const meetEvery, lingerEvery, rescanEvery = 200 * time.Millisecond, time.Second, 3 * time.Second

// share is one version that the site fetches or serves. It is open at the server until stop.
type share struct {
	site          *Site
	name, version string
	size          core.Bytes
	modTime       time.Time
	perm          fs.FileMode
	file          *client.File
	server        tap.Tap
	blocks        *blocks
	ctx           context.Context
	stop          context.CancelFunc
	done          atomic.Bool
	// meetings holds the server's latest list of peers, until the fetch takes it.
	meetings chan *wire.Meeting
}

func (s *Site) open(name string) (*share, error) {
	sh := &share{site: s, name: name, meetings: make(chan *wire.Meeting, 1)}
	sh.ctx, sh.stop = context.WithCancel(s.ctx)
	file, err := s.store.Open(tap.With(sh.ctx, &sh.server), name)
	if err != nil {
		sh.stop()
		return nil, err
	}
	info, _ := file.Stat() // it was told at the opening
	sh.file, sh.size, sh.modTime, sh.version = file, core.Bytes(info.Size()), info.ModTime(), info.Sys().(client.Details).Version
	sh.perm = info.Mode().Perm()&^s.umask | 0o400
	s.sharing.Go(func() {
		<-sh.ctx.Done()
		_ = file.Close()
	})
	return sh, nil
}

// announce serves the blocks to peers, and calls the server regularly to learn
// of them. After the fetch it goes on until the job is over, or the right to
// read, the version or the login is gone.
func (sh *share) announce() {
	s := sh.site
	s.peerServer.add(sh)
	s.sharing.Go(func() {
		defer sh.blocks.close()
		defer s.peerServer.remove(sh)
		for sh.ctx.Err() == nil {
			done, every := sh.done.Load(), meetEvery*time.Duration(1+s.Sites/64)
			meeting, err := sh.server.Files.Meet(sh.ctx, &wire.MeetRequest{
				Handle: sh.server.Handle, Job: []byte(s.Job), Sites: uint32(s.Sites), Port: uint32(s.peerServer.port), Pin: s.peerServer.publicKey, Done: done,
			})
			switch {
			case done && (err != nil || meeting.GetOver() && s.Job != "") && !sh.blocks.inUse.Load():
				sh.stop()
			case done && s.Job == "":
				every = rescanEvery
			case done:
				every = max(every, lingerEvery)
			case len(sh.meetings) == 0:
				if err != nil { // the store alone is left
					meeting = &wire.Meeting{Rank: noRank}
				}
				sh.meetings <- meeting
			}
			pace.Sleep(sh.ctx, min(every, rescanEvery))
		}
	})
}
