// Package frontends is the leader's end of the front ends' protocol, where there
// are several servers. It does for each what metadata and the benefactors' streams
// do for a lone server's. It trusts them to have logged their users in.
package frontends

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/protobuf/proto"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const (
	briefEvery = 250 * time.Millisecond
	// maxSilence ends a front end's stream.
	maxSilence = 10 * time.Second
)

// Options configure a Server.
type Options struct {
	Metadata *metadata.Service
	Registry *registry.Registry
	Board    *activity.Board
	// Reach and Connected give the benefactors' streams.
	Reach     func(core.NodeID) dtp.Benefactor
	Connected func() map[core.NodeID]dtp.Benefactor
	// Receivers and Encrypts are as dtp has them.
	Receivers func(striped bool) []core.NodeID
	Encrypts  func() bool
	InForce   func() *wire.InForce
	Log       zerolog.Logger
}

// Server implements wire.LeaderServer and wire.Keyring.
type Server struct {
	wire.UnimplementedLeaderServer
	opts    Options
	relayed atomic.Int64

	mu       sync.Mutex
	attached map[wire.Ends]*frontEnd
}

// frontEnd is one attachment.
type frontEnd struct {
	*wire.FrontEnd
	ctx       context.Context
	ends      wire.Ends
	questions chan *wire.Briefing
	// latest is the hello, with the settings that were last told.
	latest atomic.Pointer[wire.FrontEnd]

	mu sync.Mutex
	// These are nil once it has gone.
	open      map[core.Handle]*opened
	endpoints map[endpoint]struct{}
	asked     uint64
	answers   map[uint64]chan *wire.Answer
}

// New returns a server with no front ends.
func New(o Options) *Server { return &Server{opts: o, attached: map[wire.Ends]*frontEnd{}} }

// Attached describes the front ends, in the order of their addresses.
func (s *Server) Attached() (all []*wire.FrontEnd) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.attached {
		all = append(all, f.latest.Load())
	}
	slices.SortFunc(all, func(a, b *wire.FrontEnd) int { return slices.Compare(a.GetCluster(), b.GetCluster()) })
	return all
}

// Relayed counts the file bytes through all front ends.
func (s *Server) Relayed() core.Bytes { return core.Bytes(s.relayed.Load()) }

// Attach implements wire.LeaderServer.
func (s *Server) Attach(stream wire.Leader_AttachServer) error {
	if !identity.PeerIsServer(wire.TLSOf(stream.Context())) {
		return wire.ToStatus(fault.New(fault.Unauthenticated, "only a server of this store may attach"))
	}
	first, err := stream.Recv()
	if err != nil {
		return err
	} else if hello := first.GetHello(); hello.GetProtocol() > wire.Protocol || hello.GetId() == "" {
		return wire.ToStatus(fault.New(fault.Unsupported, "this server is newer than the leader; upgrade that too"))
	}
	ctx, end := context.WithCancel(stream.Context())
	f := &frontEnd{
		FrontEnd: first.GetHello(), ctx: ctx, ends: wire.EndsOf(ctx), questions: make(chan *wire.Briefing),
		open: map[core.Handle]*opened{}, endpoints: map[endpoint]struct{}{}, answers: map[uint64]chan *wire.Answer{},
	}
	f.latest.Store(f.FrontEnd)
	f.noteSettings(first)
	s.mu.Lock()
	s.attached[f.ends] = f
	s.mu.Unlock()
	s.opts.Log.Info().Str("ftp", f.GetFtp()).Msg("front end attached")
	// A stream's reads and writes end only when this function has returned.
	go func() { defer end(); s.hear(f, stream, end) }()
	go func() { defer end(); s.brief(f, stream) }()
	<-ctx.Done()
	s.detach(f)
	return wire.ToStatus(fault.New(fault.Unavailable, "the leader has not heard from this front end"))
}

func (s *Server) detach(f *frontEnd) {
	s.mu.Lock()
	delete(s.attached, f.ends)
	s.mu.Unlock()
	f.mu.Lock()
	open, endpoints := f.open, f.endpoints
	f.open, f.endpoints = nil, nil
	s.opts.Board.Hear(f.ends.Remote.String(), nil, nil)
	f.mu.Unlock()
	var closers sync.WaitGroup
	for e := range endpoints {
		closers.Go(func() { s.closeEndpoint(e) })
	}
	for _, o := range open {
		closers.Go(func() { o.release(errGone()) })
	}
	closers.Wait()
	s.opts.Log.Info().Str("ftp", f.GetFtp()).Msg("front end detached")
}

func errGone() error {
	return fault.New(fault.Interrupted, "the front end has lost touch with the leader")
}

func (s *Server) brief(f *frontEnd, stream wire.Leader_AttachServer) {
	tick := time.NewTicker(briefEvery)
	defer tick.Stop()
	var told map[core.NodeID]dtp.Benefactor
	for briefing := (&wire.Briefing{}); ; {
		if briefing.GetQuestion() == 0 {
			now := s.opts.Connected()
			for id, b := range told {
				if now[id] != b {
					briefing.Gone = append(briefing.Gone, id[:])
				}
			}
			for id, b := range now {
				if told[id] != b {
					near := f.ends.SameMachine() && b.SameMachine() || b.DataHost() == f.ends.Remote.Addr().Unmap()
					briefing.Came = append(briefing.Came, &wire.Reachable{Node: id[:], Name: b.String(), Addr: b.Addr(), DataHost: b.DataHost().String(), SameMachine: near})
				}
			}
			told, briefing.InForce = now, s.opts.InForce()
		}
		if stream.Send(briefing) != nil {
			return
		}
		select {
		case <-f.ctx.Done():
			return
		case briefing = <-f.questions:
		case <-tick.C:
			briefing = &wire.Briefing{}
		}
	}
}

func (s *Server) hear(f *frontEnd, stream wire.Leader_AttachServer, end func()) {
	silence := time.AfterFunc(maxSilence, end)
	defer silence.Stop()
	for news, err := stream.Recv(); err == nil; news, err = stream.Recv() {
		silence.Reset(maxSilence)
		f.noteSettings(news)
		f.mu.Lock()
		if waiting := f.answers[news.GetAnswer().GetQuestion()]; waiting != nil {
			waiting <- news.GetAnswer()
			delete(f.answers, news.GetAnswer().GetQuestion())
		}
		if news.GetActivity() != nil && f.open != nil {
			s.noteActivity(f, news.GetActivity())
		}
		f.mu.Unlock()
	}
}

func (f *frontEnd) noteSettings(news *wire.News) {
	if len(news.GetSettings()) > 0 {
		latest := proto.CloneOf(f.FrontEnd)
		latest.Settings = news.GetSettings()
		f.latest.Store(latest)
	}
}

func (s *Server) noteActivity(f *frontEnd, a *wire.Activity) {
	tally := func(t *wire.Tally) activity.Tally {
		return activity.Tally{Bytes: core.Bytes(t.GetBytes()), Done: int(t.GetDone()), Failed: int(t.GetFailed())}
	}
	s.relayed.Add(a.GetRelayed())
	s.opts.Board.Hear(f.ends.Remote.String(), wire.Map(a.GetMoving(), func(m *wire.Moving) *activity.Transfer {
		t := &activity.Transfer{
			Direction: core.Direction(m.GetDirection()), Path: core.Path(m.GetPath()), User: core.UserName(m.GetUser()),
			Size: core.Bytes(m.GetSize()), Meter: &transfer.Meter{}, Began: time.Now().Add(-time.Duration(m.GetAgeNanos())),
		}
		t.Client, _ = netip.ParseAddr(m.GetClient()) // it is only shown
		t.Meter.Advance(0, 1, core.Bytes(m.GetMoved()))
		return t
	}), map[core.Direction]activity.Tally{core.Download: tally(a.GetDownloads()), core.Upload: tally(a.GetUploads())})
	for _, speed := range a.GetSpeeds() {
		if sent, took := core.Bytes(speed.GetBytes()), time.Duration(speed.GetNanos()); len(speed.GetNode()) == 0 {
			s.opts.Metadata.Routing().ObserveClient(sent, took)
		} else {
			s.opts.Metadata.Routing().Observe(wire.NodeID(speed.GetNode()), sent, took)
		}
	}
}

func (s *Server) caller(ctx context.Context) (*frontEnd, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if f := s.attached[wire.EndsOf(ctx)]; f != nil {
		return f, nil
	}
	return nil, errGone()
}

// serve runs a call for a front end that is attached.
func serve[Reply any](ctx context.Context, s *Server, do func(*frontEnd) (*Reply, error)) (reply *Reply, err error) {
	f, err := s.caller(ctx)
	if err == nil {
		reply, err = do(f)
	}
	return reply, wire.ToStatus(err)
}
