package remote

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/protobuf/proto"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

const (
	briefEvery = 250 * time.Millisecond
	// maxSilence ends a front end's stream.
	maxSilence = 10 * time.Second
)

// ServerOptions configure a Server.
type ServerOptions struct {
	Gateway  *gateway.Gateway
	Accounts auth.Accounts
	// Others authorises the callers of Names that are not servers.
	Others Authoriser
	// Board and Speeds hear what the front ends report.
	Board  *activity.Board
	Speeds Speeds
	// Reach and Connected give the benefactors' streams.
	Reach     func(core.NodeID) dtp.Benefactor
	Connected func() map[core.NodeID]dtp.Benefactor
	// Receivers and Encrypts are as in dtp.Options.
	Receivers func(striped bool) []core.NodeID
	Encrypts  func() bool
	InForce   func() *wire.InForce
	Log       zerolog.Logger
}

// Server implements wire.LeaderServer and wire.Keyring.
type Server struct {
	Names
	opts    ServerOptions
	relayed atomic.Int64

	mu       sync.Mutex
	attached map[wire.Ends]*frontEnd
}

// frontEnd is the leader's end of one Client's connection.
type frontEnd struct {
	*wire.FrontEnd
	ctx       context.Context
	ends      wire.Ends
	questions chan *wire.Briefing
	// latest is the hello, with the settings that were last reported.
	latest atomic.Pointer[wire.FrontEnd]
	files  gateway.Table

	mu sync.Mutex
	// endpoints is nil once it has gone.
	endpoints map[endpoint]struct{}
	// asked numbers the questions to its keyring, and answers has a channel for each that is open.
	asked   uint64
	answers map[uint64]chan *wire.Answer
}

// NewServer returns a server with no front ends.
func NewServer(o ServerOptions) *Server {
	s := &Server{opts: o, attached: map[wire.Ends]*frontEnd{}}
	s.Names = Names{Store: o.Gateway, Authorise: s.authorise}
	return s
}

// authorise trusts a front end to have logged its users in.
func (s *Server) authorise(ctx context.Context, claimed core.User, operation func(core.User) error) error {
	if !identity.PeerIsServer(wire.TLSOf(ctx)) {
		return s.opts.Others(ctx, claimed, operation)
	}
	return done(serve(ctx, s, func(*frontEnd) (*wire.Done, error) { return nil, operation(claimed) }))
}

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
		endpoints: map[endpoint]struct{}{}, answers: map[uint64]chan *wire.Answer{},
	}
	f.latest.Store(f.FrontEnd)
	f.noteSettings(first)
	s.mu.Lock()
	s.attached[f.ends] = f
	s.mu.Unlock()
	s.opts.Log.Info().Str("ftp", f.GetFtp()).Msg("front end attached")
	// A stream's reads and writes end only when this function has returned.
	go func() { defer end(); s.receiveNews(f, stream, end) }()
	go func() { defer end(); s.sendBriefings(f, stream) }()
	<-ctx.Done()
	s.detach(f)
	return wire.ToStatus(fault.New(fault.Unavailable, "the leader has not heard from this front end"))
}

func (s *Server) detach(f *frontEnd) {
	s.mu.Lock()
	delete(s.attached, f.ends)
	s.mu.Unlock()
	f.mu.Lock()
	endpoints := f.endpoints
	f.endpoints = nil
	s.opts.Board.Hear(f.ends.Remote.String(), nil, nil)
	f.mu.Unlock()
	var closers sync.WaitGroup
	for e := range endpoints {
		closers.Go(func() { s.closeEndpoint(e) })
	}
	f.files.Close(errGone())
	closers.Wait()
	s.opts.Log.Info().Str("ftp", f.GetFtp()).Msg("front end detached")
}

func errGone() error {
	return fault.New(fault.Interrupted, "the front end has lost touch with the leader")
}

// sendBriefings tells a front end of benefactors that come and go, and passes their questions on.
func (s *Server) sendBriefings(f *frontEnd, stream wire.Leader_AttachServer) {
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

func (s *Server) receiveNews(f *frontEnd, stream wire.Leader_AttachServer, end func()) {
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
		if news.GetActivity() != nil && f.endpoints != nil {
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
